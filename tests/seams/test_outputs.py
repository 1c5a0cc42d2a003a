"""What a run leaves in its folder, on its page and in the cache."""

import html
import os
import subprocess
import sys

import pandas as pd
import pytest

import mortss as ms

from support import ROOT, command, danish, danish_fit, page_warnings, quiet_fit

MEN = [ROOT / "mortss" / "data" / "denmark.csv", "--sex", "male", "--ages", "60-95", "--draws", 20, "--horizon", 3]


def names(folder):
    return {path.name for path in folder.iterdir()}


@pytest.mark.slow
def test_a_second_run_leaves_nothing_stale_and_keeps_the_users_files(tmp_path):
    assert command("fit", *MEN, "--model", "rwd", "--out", tmp_path / "fresh") == 0
    out = tmp_path / "out"
    assert command("fit", *MEN, "--model", "cbd", "--shocks", 2012, "--xlsx", "--out", out) == 0
    assert {"tables.xlsx", "excess_deaths.csv"} <= names(out)
    (out / "members.csv").write_text("age,amount\n65,1\n")
    assert command("value", out / "members.csv", "--basis", out / "fit.nc", "--draws", 20, "--out", out) == 0
    assert {"fit.nc", "liability.csv"} <= names(out)
    users = {"members.csv", ".hidden", ".0123abcd.notes.txt", "actual_over_expected.csv"}
    for name in (*users, ".0123abcd.forecast.csv", ".0123abcd.report.html.old", ".0123abcd..89abcdef.fit.nc"):
        (out / name).write_text("mine")
    assert command("fit", *MEN, "--model", "rwd", "--out", out) == 0
    assert names(out) == names(tmp_path / "fresh") | users

    ms.export(danish_fit(ms.CBD()).forecast(2, 5), out / "tables.xlsx")
    danish_fit(ms.CBD()).forecast(2, 5).cash_flows({"age": [70], "amount": [1]}).to_csv(
        out / "cash_flows.csv", index=False
    )
    assert command("fit", *MEN, "--model", "rwd", "--out", out) == 0
    assert {"tables.xlsx", "cash_flows.csv"} <= names(out)


def test_a_result_never_replaces_an_input(tmp_path, capsys):
    danish(ms.CBD()).to_frame().to_csv(path := tmp_path / "summary.csv", index=False)
    before = path.read_bytes()
    assert command("fit", path, "--out", tmp_path) == 2
    assert "would replace" in capsys.readouterr().err and path.read_bytes() == before


@pytest.mark.slow
def test_the_fit_command_keeps_its_assumptions_for_forecast_and_value(tmp_path):
    assert command("fit", *MEN, "--model", "cbd", "--long-term-rate", 0.02, "--interest", 0.03, "--out", tmp_path) == 0
    annuity = pd.read_csv(tmp_path / "annuities.csv").central[0]
    (tmp_path / "members.csv").write_text("age,amount\n65,1\n")
    options = ["--basis", tmp_path / "fit.nc", "--interest", 0.03, "--draws", 20, "--out", tmp_path / "value"]
    assert command("value", tmp_path / "members.csv", *options) == 0
    assert pd.read_csv(tmp_path / "value" / "liability.csv").central[0] == pytest.approx(annuity)
    for option, kept in ([], True), (["--long-term-rate", "none"], False):
        options = ["--interest", 0.03, "--draws", 20, "--horizon", 3, "--out", tmp_path / "again", *option]
        assert command("forecast", tmp_path / "fit.nc", *options) == 0
        assert (pd.read_csv(tmp_path / "again" / "annuities.csv").central[0] == pytest.approx(annuity)) == kept
        assert ("2% a year" in (tmp_path / "again" / "report.html").read_text()) == kept


def test_the_readers_warning_is_on_the_page_even_from_a_saved_fit(tmp_path):
    danish(ms.CBD()).to_frame().drop(40).to_csv(tmp_path / "in.csv", index=False)
    small = ["--draws", 20, "--horizon", 3]
    assert command("fit", tmp_path / "in.csv", "--model", "cbd", *small, "--out", tmp_path) == 0
    assert command("forecast", tmp_path / "fit.nc", *small, "--out", tmp_path / "again") == 0
    for page in tmp_path / "report.html", tmp_path / "again" / "report.html":
        assert page_warnings(page) == ["in: no row for 1 cell; kept as missing."]
        assert 'class="good"' not in page.read_text()


@pytest.mark.slow
def test_a_population_without_a_section_has_its_warning_in_the_overview(tmp_path):
    data = danish(ms.CBD())
    rising = ms.Mortality.from_arrays(
        data.rates[::-1].values ** 2 * 1e6, data.rates * 1e6, ages=data.ages, years=data.years
    )
    fits = quiet_fit(ms.RandomWalkByAge(), ms.concat({**dict.fromkeys("abcdefghijkl", data), "last": rising}))
    with pytest.warns(ms.MortssWarning, match="last: The forecast is implausible"):
        ms.write_report(fits, tmp_path / "report.html", horizon=2, draws=5)
    row = next(line for line in (tmp_path / "report.html").read_text().splitlines() if '"text">last<' in line)
    assert "implausible" in html.unescape(row)


@pytest.mark.slow
def test_damaged_entries_in_the_cache_are_made_again(tmp_path):
    cache = tmp_path / "cache"

    def run():
        arguments = [sys.executable, "-m", "mortss", "fit", *map(str, MEN), "--model", "rwd", "--out", tmp_path]
        environment = os.environ | {"MORTSS_CACHE_DIR": str(cache)}
        done = subprocess.run(arguments, env=environment, capture_output=True, text=True)
        assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
        return (tmp_path / "forecast.csv").read_text()

    first, damaged = run(), {}
    for path in cache.glob("*.program"):
        content = path.read_bytes()
        damaged[path] = content[: len(content) // 2] + b"\xff" * 16 + content[len(content) // 2 + 16 :]
        path.write_bytes(damaged[path])
    assert run() == first and len(damaged) > 1
    assert all(path.read_bytes() != content for path, content in damaged.items())
