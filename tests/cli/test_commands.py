import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mortss as ms
from mortss.models.loading import read_model_file
from mortss.results.fit import Fit

from support import ROOT, areas, danish, danish_fit, hmd, quiet_fit, shared
from support import command as run

DENMARK = ROOT / "mortss" / "data" / "denmark.csv"
FILES = {
    "summary.csv",
    "params.csv",
    "factors.csv",
    "forecast.csv",
    "life_expectancy.csv",
    "annuities.csv",
    "fit.nc",
    "report.html",
    "fan_chart.png",
}


@pytest.mark.slow
def test_demo_writes_everything(tmp_path):
    done = subprocess.run([sys.executable, "-m", "mortss", "demo", "--out", tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert {path.name for path in tmp_path.iterdir()} == FILES | {"pfm"} and "forecasting" in done.stderr
    assert list(pd.read_csv(tmp_path / "summary.csv")) == [
        "population",
        "converged",
        "status",
        "loglik",
        "aic",
        "bic",
    ]
    table, fit = pd.read_csv(tmp_path / "forecast.csv"), ms.load(tmp_path / "fit.nc")
    assert list(table) == ["population", "year", "age", "central", "lower", "upper"]
    assert ((table.lower < table.central) & (table.central < table.upper)).all() and fit.method == "one-step"
    assert list(table.central) == pytest.approx(list(fit.forecast(30, 1).central.values.ravel()))


def test_help_does_not_import_jax():
    script = (
        "import sys; from mortss.cli import main\ntry: main(['fit', '--help'])\nfinally: print('jax' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "--model" in done.stdout and done.stdout.endswith("False\n")


def test_names_stay_text_and_a_bad_population_gives_status_3(tmp_path):
    data = danish(ms.CBD())
    many = ms.concat({"=1+1": data, "<script>$a_$": data, "short": data.select(years=(2000, 2001))})
    many.to_frame().to_csv(tmp_path / "in.csv", index=False)
    assert run("fit", tmp_path / "in.csv", "--model", "cbd", "--out", tmp_path / "out", "--draws", 20) == 3
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert list(summary.population) == ["'=1+1", "<script>$a_$", "short"] and list(summary.converged) == [
        True,
        True,
        False,
    ]
    assert summary.loglik[0] == pytest.approx(danish_fit(ms.CBD()).loglik)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page and "too few years" in page


@pytest.mark.slow
def test_options_override_a_model_file(tmp_path):
    file = ROOT / "models" / "cairns-blake-dowd-2006.toml"
    options = "--sex female,male --years 1980- --rank 1 --lags 1 --exclude-years 1990-1991 --horizon 3 --draws 20"
    assert run("fit", DENMARK, "--model", file, *options.split(), "--out", tmp_path) == 0
    fit = ms.load(tmp_path / "fit.nc")["male"]
    assert fit.model == ms.CBD(noise="binomial", dynamics=ms.VECM(1, 1)) and fit.method == "two-step"
    assert (fit.data.ages[0], fit.data.years[0], fit.excluded_years) == (60, 1980, (1990, 1991))


@pytest.mark.slow
def test_parameters_are_fixed_and_started(tmp_path, capsys):
    danish_fit(ms.CBD()).save(earlier := tmp_path / "earlier.nc")
    options = ["--model", "cbd", "--sex", "male", "--ages", "60-95", "--draws", "20", "--out", tmp_path / "out"]
    assert run("fit", DENMARK, *options, "--fix", "drift[k2]=0", "--start", earlier) == 0
    assert ms.load(tmp_path / "out" / "fit.nc").params.loc["drift[k2]"].tolist() == [0, 0]
    assert run("fit", DENMARK, *options, "--fix", "drift") and "a name and a number" in capsys.readouterr().err


def test_a_failed_write_leaves_all_earlier_outputs(tmp_path, monkeypatch):
    def full_disk(self, path):
        raise OSError("No space left on device")

    (tmp_path / "summary.csv").write_text("earlier")
    monkeypatch.setattr(Fit, "save", full_disk)
    assert (
        run("fit", DENMARK, *["--model", "cbd", "--sex", "male", "--ages", "60-95", "--draws", "20", "--out"], tmp_path)
        == 2
    )
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--model gompertz", "--model must be smooth, lc, cbd"),
        ("--model absent.toml", "absent.toml: Cannot read"),
        ("--model lc --sex male --ages 0-120", "ages 0-120 reach outside"),
        ("--model lc --years soon", "--years takes a range"),
        ("--model lc --dynamics vecm", "VECM needs a rank"),
        ("--model lc --lags 2", "RandomWalk has no setting lags"),
        ("--model lc --sex other", "No rows for sex"),
        ("--model lc --sex male --years 2000-2002", "too few years"),
        ("--model lc --sex male --draws 99999999", "draws must be"),
        ("--sex male --interest 2", "interest must be"),
        ("--sex male --method two-step", "no two-step"),
        ("--sex male --column risk", "--column like"),
        ("--sex male --shocks soon", "--shocks takes"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(tmp_path, capsys, options, message):
    assert run("fit", DENMARK, *options.split(), "--out", tmp_path / "out") == 2
    error = capsys.readouterr().err.strip().partition("\nWhat was seen:")[0]  # of a file, after the message
    assert message in error and len(error.splitlines()) == 1 and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("curve = ", "model.toml"),
        ('curve = "PFM"\nnoize = "poisson"', "no setting noize"),
        ('curve = "PFM"\n[fit]\nage = 3', r"\[fit\] takes"),
    ],
)
def test_bad_model_files_are_refused(tmp_path, text, message):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(ms.ModelError, match=message):
        ms.read_model(tmp_path / "model.toml")


@pytest.mark.parametrize("path", sorted((ROOT / "models").glob("*.toml")), ids=lambda path: path.stem)
def test_model_files_are_listed(path):
    assert path.name in (ROOT / "models" / "README.md").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "models").glob("*.toml")), ids=lambda path: path.stem)
def test_model_files_run(path):
    _, use = read_model_file(path)
    code, years = ("NLD", (1932, 1979)) if "wel" in path.name else ("FRATNP", (1950, 2014))
    data = hmd(code, "total" if "wel" in path.name else "male", tuple(use.get("ages", (0, 95))), years)
    fit = quiet_fit(ms.read_model(path), data, use.get("method", "one-step"))
    assert fit.converged and abs(np.log(fit.forecast(1, 1).central[0] / data.rates[-1])).median() < 0.2


@pytest.mark.slow
def test_a_joint_fit_and_the_cointegration_of_its_factors(tmp_path, capsys):
    options = ["--sex", "male,female", "--ages", "60-79", "--model", "lc", "--noise", "gaussian", "--draws", 20]
    assert run("fit", DENMARK, *options, "--shared", "--method", "two-step", "--out", tmp_path) == 0
    assert set(pd.read_csv(tmp_path / "life_expectancy.csv").population) == {"male", "female"}
    expected = ms.johansen(ms.load(tmp_path / "fit.nc"), 1).test_restrictions(1, beta=[[1], [-1]])
    for source in ("fit.nc", "factors.csv"):
        options = ["--lags", 1, "--rank", 1, "--beta", "k_male=1,k_female=-1", "--out", tmp_path / "tests"]
        assert run("cointegrate", tmp_path / source, *options) == 0
        assert pd.read_csv(tmp_path / "tests" / "tests.csv").statistic[0] == pytest.approx(expected.statistic)
    assert "Johansen's tests" in capsys.readouterr().out
    assert run("cointegrate", DENMARK, "--between-ages", "--sex", "male", "--ages", "60-69", "--out", tmp_path) == 0
    assert len(pd.read_csv(tmp_path / "between_ages.csv")) == 90


@pytest.mark.slow
def test_causes_from_who_files(tmp_path):
    folder = shared("data/causes/who")
    options = ["--population", folder / "pop_extract.csv.gz", "--country", 4220, "--sex", "male", "--rank", 1]
    assert (
        run("causes", folder / "Morticd_DNK_NOR_SWE.csv.gz", *options, "--method", "two-step", "--out", tmp_path) == 0
    )
    central = pd.read_csv(tmp_path / "forecast.csv").groupby("cause").central.sum()
    assert len(central) == 7 and central["total"] == pytest.approx(central.drop("total").sum())
    assert list(pd.read_csv(tmp_path / "comparability.csv").year) == [1969, 1986, 1996]


MEN = [DENMARK, "--sex", "male", "--ages", "60-95", "--draws", 20]


@pytest.mark.slow
def test_the_default_model_with_a_shock_then_a_forecast_from_its_file(tmp_path):
    assert run("fit", *MEN, "--shocks", 2011, "--out", tmp_path) == 0
    fit = ms.load(tmp_path / "fit.nc")
    assert fit.model == ms.SmoothTrend() and list(pd.read_csv(tmp_path / "excess_deaths.csv").year) == [2011]
    options = "--horizon 3 --draws 20 --seed 4 --jump-off observed --interest 0.01 --xlsx"
    assert run("forecast", tmp_path / "fit.nc", *options.split(), "--out", tmp_path / "again") == 0
    sheets, expected = pd.read_excel(tmp_path / "again/tables.xlsx", None), fit.forecast(3, 20, 4, jump_off="observed")
    assert list(sheets["forecast"].upper) == pytest.approx(list(expected.to_frame().upper))
    assert sheets["annuities"].upper[0] == pytest.approx(expected.annuity(65, 0.01).quantile(0.975)) and "qx" in sheets


@pytest.mark.parametrize(("cause", "has_life_tables"), [("falls", False), ("All causes", True)])
def test_one_cause_gives_no_life_table_even_from_its_saved_fit(tmp_path, cause, has_life_tables):
    rows = danish(ms.CBD()).to_frame()
    pd.concat([rows.assign(cause="All causes"), rows.assign(cause="falls", deaths=rows.deaths / 10)]).to_csv(
        tmp_path / "causes.csv", index=False
    )
    small = ["--horizon", 2, "--draws", 20]
    assert run("fit", tmp_path / "causes.csv", "--cause", cause, "--model", "rwd", *small, "--out", tmp_path) == 0
    assert run("forecast", tmp_path / "fit.nc", *small, "--out", tmp_path / "again") == 0
    for folder in tmp_path, tmp_path / "again":
        assert len(pd.read_csv(folder / "forecast.csv")) == 2 * 36
        for name in "life_expectancy.csv", "annuities.csv":
            assert pd.read_csv(folder / name).empty != has_life_tables
    fit = ms.load(tmp_path / "fit.nc")
    assert len(ms.fan_chart(fit, fit.forecast(2, 20)).axes) == 1 + has_life_tables


@pytest.mark.slow
def test_backtest(tmp_path):
    assert (
        run("backtest", *MEN, "--model", "rwd,nochange", "--first-origin", 1995, "--horizons", "1-2", "--out", tmp_path)
        == 0
    )
    men = replace(danish(ms.CBD()), name="denmark male")  # the name chooses the random numbers
    expected = ms.backtest({"rwd": ms.RandomWalkByAge()}, men, 1995, (1, 2), draws=20).summary
    assert list(pd.read_csv(tmp_path / "scores.csv").crps[:2]) == pytest.approx(list(expected.crps))
    assert len(pd.read_csv(tmp_path / "confidence_set.csv")) == 4 and (tmp_path / "errors.png").exists()


@pytest.mark.slow
@pytest.mark.xdist_group("posterior")
def test_sample(tmp_path):
    assert run("sample", *MEN, "--model", "cbd", "--samples", 20, "--warmup", 20, "--out", tmp_path) == 3
    assert (
        "r_hat" in pd.read_csv(tmp_path / "params.csv") and "sampled by NUTS" in (tmp_path / "report.html").read_text()
    )


@pytest.mark.slow
def test_a_killed_run_resumes(tmp_path, capsys):
    areas().to_frame().to_csv(tmp_path / "in.csv", index=False)
    arguments = ["fit", tmp_path / "in.csv", "--model", "cbd", "--draws", "20", "--out", out := tmp_path / "out"]
    with subprocess.Popen([sys.executable, "-m", "mortss", *arguments], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not list(out.glob(".unfinished/finished-*")):
            time.sleep(0.05)
        process.kill()
    assert not (out / "summary.csv").exists()
    assert run(*arguments) == 3 and "resuming" in capsys.readouterr().err
    assert {path.name for path in out.iterdir()} == FILES
    assert (
        pd.read_csv(out / "summary.csv").converged.sum()
        == pd.read_csv(out / "annuities.csv").population.nunique()
        == 13
    )


@pytest.mark.slow
def test_a_scheduler_does_the_work(tmp_path):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path), "protocol": "tcp"}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        arguments = [*MEN, "--sex", "male,female", "--model", "rwd", "--scheduler", cluster.scheduler_address]
        assert run("fit", *arguments, "--out", tmp_path / "out") == 0
        assert cluster.scheduler.n_tasks == 2
