import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from datetime import date
from html import unescape

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from openpyxl import load_workbook

import mortss as ms
from mortss.report.checks import checks_of
from mortss.report.outlook import Outlook

from support import danish, danish_fit, quiet_fit

OLD = danish(ms.CBD())
NAMES = ["<script>document.title='taken'</script>", "=1+1"]
PROBE = """<script>addEventListener("load", () => {
  const names = () => [...document.querySelectorAll("#overview tbody tr")].map(row => row.cells[0].textContent);
  const click = () => (document.querySelectorAll("#overview th button")[1].click(), names());
  const drawn = [...document.images].filter(image => image.naturalWidth > 0).length;
  const fetched = performance.getEntriesByType("resource").length;
  document.body.textContent = JSON.stringify([document.title, click(), click(), drawn, fetched]);
})</script>"""


PHONE = """<iframe src="page.html" width="360" height="640" onload='
  const page = this.contentDocument;
  page.querySelectorAll("details").forEach(details => details.open = true);
  const parts = [page.documentElement, ...page.querySelectorAll("table, .answers div")];
  const widths = [...page.images].map(image => image.naturalWidth);
  const overflowing = parts.filter(part => part.scrollWidth > part.clientWidth);
  document.body.textContent = JSON.stringify([overflowing.length, widths]);
'></iframe>"""


def in_a_browser(path):
    """What the page's script leaves in its body, as JSON."""
    if not (browser := next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)):
        (pytest.fail if os.environ.get("MORTSS_REQUIRE_BROWSER") else pytest.skip)("needs Chromium")
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--allow-file-access-from-files", f"--user-data-dir={path.parent / 'profile'}"]
    shown = subprocess.run(
        [browser, *flags, "--dump-dom", path.as_uri()], capture_output=True, text=True, check=True, timeout=120
    )
    return json.loads(unescape(re.search(r"<body>(.*)</body>", shown.stdout, re.S)[1]))


@pytest.fixture(scope="module")
def fits():
    people = ms.example("female", ages=(60, 95)), OLD, OLD.select(years=(2000, 2001))
    return quiet_fit(ms.CBD(), ms.concat(dict(zip([*NAMES, "short"], people, strict=True))))


def test_the_page_has_the_fits_own_figures(tmp_path):
    fit = danish_fit(ms.CBD())
    ms.write_report(fit, tmp_path / "page.html", 10, 200, 7, interest=0.03)
    page, forecast = unescape((tmp_path / "page.html").read_text()), fit.forecast(10, 200, 7)
    annuity = forecast.annuity(65, 0.03)
    figures = [
        f"{forecast.life_expectancy(65, central=True)[-1]:.1f}",
        f"{annuity.quantile(0.025):.2f} to {annuity.quantile(0.975):.2f}",
        f"{annuity.quantile(0.995):.2f}",
        f"{fit.params.estimate['drift[k1]']:.5g}",
    ]
    for text in (*(f"<td>{figure}</td>" for figure in figures), fit.formula, fit.status, "seed 7", "Kannisto", "3%"):
        assert text in page
    assert not re.search(r"""(src|href)="(?!data:)""", page)


@pytest.mark.slow
def test_in_a_browser_names_stay_text_and_the_overview_sorts(tmp_path, fits):
    ms.write_report(fits, path := tmp_path / "page.html", 5, 50)
    path.write_text(path.read_text() + PROBE)
    title, rising, falling, pictures, fetched = in_a_browser(path)
    assert title.startswith("Mortality forecast") and (pictures, fetched) == (12, 0)
    assert (rising, falling) == ([*NAMES[::-1], "short"], [*NAMES, "short"])


@pytest.mark.slow
def test_on_a_phone_nothing_runs_off_the_screen_and_the_charts_are_narrow(tmp_path, fits):
    ms.write_report(fits, tmp_path / "page.html", 5, 50, checks=True)
    (tmp_path / "phone.html").write_text(PHONE)
    overflowing, widths = in_a_browser(tmp_path / "phone.html")
    assert overflowing == 0 and set(widths) == {630}


def test_the_headline_has_this_years_cohort_if_the_forecast_reaches_it(tmp_path):
    fit, year = danish_fit(ms.CBD()), date.today().year
    life = fit.forecast(year - 2012, 20).life_expectancy(65, "cohort", central=True).sel(year=year)
    for horizon, is_there in (year - 2012, True), (year - 2013, False):
        ms.write_report(fit, tmp_path / "page.html", horizon, 20)
        headline = rf"Cohort life expectancy at 65 in {year}\s*<strong>{life:.1f}<"
        assert bool(re.search(headline, (tmp_path / "page.html").read_text())) == is_there


def test_names_stay_text_in_spreadsheets(tmp_path, fits):
    for name in ("rates.xlsx", "rates.csv"):
        ms.export(fits.forecast(1, 5), tmp_path / name)
    cells = load_workbook(tmp_path / "rates.xlsx")["rates"]["A"][1:]
    assert {(cell.value, cell.data_type) for cell in cells} == {(name, "s") for name in NAMES}
    assert set(pd.read_csv(tmp_path / "rates.csv").population) == {NAMES[0], "'=1+1"}


def test_a_workbook_has_the_projected_tables(tmp_path):
    forecast = danish_fit(ms.CBD()).forecast(3, 20)
    ms.export(forecast, tmp_path / "tables.xlsx")
    sheets, rates = pd.read_excel(tmp_path / "tables.xlsx", None), forecast.central.values
    np.testing.assert_allclose(sheets["rates"].central, rates.ravel())
    np.testing.assert_allclose(sheets["qx"].set_index("age").loc[:95], (rates / (1 + rates / 2)).T)
    np.testing.assert_allclose(sheets["life_tables"].query("age == 65").ex, forecast.life_expectancy(65, central=True))
    with pytest.raises(ms.ModelError, match="extension"):
        ms.export(forecast, tmp_path / "tables.doc")


def test_plots_are_figures_of_the_fits_own_numbers():
    fit = danish_fit(ms.LeeCarter())
    assert all(isinstance(plot(fit), Figure) for plot in (ms.fit_chart, ms.residual_map))
    for plot, values in (ms.loading_chart, fit.loadings), (ms.factor_chart, fit.factors):
        np.testing.assert_allclose(plot(fit).axes[0].lines[0].get_ydata(), np.ravel(values))
    assert "&lt;b&gt;" in ms.Fits({"<b>": fit})._repr_html_() and "drift[k]" in fit._repr_html_()


@pytest.mark.slow
def test_the_track_record_and_sensitivities_are_those_of_fits_by_hand(tmp_path):
    fit = quiet_fit(ms.SmoothTrend(), replace(OLD, notes=("<b>/x/deaths.csv: 9 rows. Used: all",)))
    ms.write_report(fit, tmp_path / "page.html", draws=20)
    page = (tmp_path / "page.html").read_text()
    earlier = quiet_fit(ms.SmoothTrend(), OLD.select(years=(None, 2002))).forecast(10, 1)
    view = fit.forecast(30, 1, long_term_rate=0.02)
    assert f"<td>2002</td><td>{earlier.life_expectancy(60, central=True)[-1]:.1f}</td>" in page
    life, annuity = view.life_expectancy(60, central=True).sel(year=2033), view.annuity(65, 0.02, central=True)
    assert f"2.0% a year in the long term</td><td>{life:.1f}</td><td>{annuity:.2f}</td>" in page
    assert "read from deaths.csv" in page and "&lt;b&gt;" in page and "<b>" not in page
    assert page.index("Annuity of 1 at 65") < page.index("<img") < page.index("Diagnostics")
    ms.write_report(fit, tmp_path / "page.html", draws=20, checks=False)
    assert "would have done" not in (tmp_path / "page.html").read_text()


def test_the_track_record_has_its_benchmark_where_the_oldest_ages_are_empty():
    data = ms.example("male", ages=(60, 98))
    empty = replace(
        data, **{name: getattr(data, name).where(data.deaths.age < 97, 0) for name in ("deaths", "exposures")}
    )
    record = checks_of(quiet_fit(ms.CBD(), empty), Outlook(draws=20, checks=True)).track_record
    assert len(record) and (record.remark == "").all()
    np.testing.assert_allclose(record.benchmark, record.observed, atol=3)
