import subprocess
import sys

import pandas as pd
import pytest

import mortss as ms
from mortss.cli import main
from mortss.results.fit import Fit

from support import ROOT, danish, danish_fit, shared

DENMARK = ROOT / "mortss" / "data" / "denmark.csv"
FILES = {
    "summary.csv",
    "params.csv",
    "factors.csv",
    "forecast.csv",
    "life_expectancy.csv",
    "fit.nc",
    "report.html",
    "fan_chart.png",
}


def run(*arguments):
    with pytest.raises(SystemExit) as exit:
        main([str(argument) for argument in arguments])
    return exit.value.code


def test_demo_writes_everything(tmp_path):
    done = subprocess.run([sys.executable, "-m", "mortss", "demo", "--out", tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert {path.name for path in tmp_path.iterdir()} == FILES and "maximising" in done.stderr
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
        ("--model gompertz", "--model must be lc, cbd"),
        ("--model absent.toml", "absent.toml: Cannot read"),
        ("--model lc --ages 0-120", "ages 0-120 reach outside"),
        ("--model lc --years soon", "--years takes a range"),
        ("--model lc --dynamics vecm", "VECM needs a rank"),
        ("--model lc --lags 2", "RandomWalk has no setting lags"),
        ("--model lc --sex other", "No rows for sex"),
        ("--model lc --sex male --years 2000-2002", "too few years"),
        ("--model lc --draws 99999999", "draws must be"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(tmp_path, capsys, options, message):
    assert run("fit", DENMARK, *options.split(), "--out", tmp_path / "out") == 2
    error = capsys.readouterr().err.strip()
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
def test_model_files_are_valid_and_listed(path):
    assert isinstance(ms.read_model(path), ms.Model)
    assert path.name in (ROOT / "models" / "README.md").read_text()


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
