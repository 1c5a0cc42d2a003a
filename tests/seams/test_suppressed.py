"""Simulated WONDER exports with about 4.5 deaths in a cell, so that nearly all counts are suppressed."""

from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mortss as ms
from mortss.noise import NOISES
from mortss.noise.links import LINKS

from support import command, danish, danish_fit, no_warning, quiet_fit

pytestmark = pytest.mark.xdist_group("suppressed")


@cache
def county():
    table = danish(ms.CBD()).to_frame()
    rates = danish_fit(ms.CBD()).rates.values.ravel()
    people = np.round(4.5 / rates)
    deaths = np.random.default_rng(0).poisson(people * rates)
    return pd.DataFrame({"Notes": "", "Year": table.year, "Age": table.age, "Deaths": deaths, "Population": people})


def export(folder, lowest=1):
    table = county().assign(
        Deaths=county().Deaths.astype(object).mask(county().Deaths.between(lowest, 9), "Suppressed")
    )
    table.to_csv(path := folder / "wonder.txt", sep="\t", index=False)
    return path, table


@pytest.mark.parametrize("name", ["poisson", "negbin", "binomial"])
def test_a_suppressed_cell_beside_zeros_has_the_chance_of_one_to_nine(name):
    data = ms.Mortality.from_arrays([[np.nan, 0]], [[200, 200]], ages=[60, 61], years=[2000], suppressed_below=10)
    noise, params, rate = NOISES[name](LINKS["log"], suppressed_from=1, suppressed_below=10), {"dispersion": 0.1}, 0.011
    law = {
        "poisson": stats.poisson(200 * rate),
        "negbin": stats.nbinom(10, 1 / (1 + 20 * rate)),
        "binomial": stats.binom(200, -np.expm1(-rate)),
    }[name]
    with jax.enable_x64(True):
        cells = noise.cells(data)
        density = noise.censored_kernel(params, np.full((1, 2), np.log(rate)), cells) + noise.normaliser(params, cells)
    assert np.asarray(density)[0] == pytest.approx([np.log(law.cdf(9) - law.pmf(0)), law.logpmf(0)])


@pytest.mark.parametrize("lowest", [0, 1])
def test_the_range_follows_the_zeros_in_a_file_a_frame_and_a_selection(tmp_path, lowest):
    path, table = export(tmp_path, lowest)
    with no_warning():
        forms = ms.read(path), ms.Mortality.from_frame(table)
    for data in forms:
        assert f"from {lowest} to 9" in " ".join(data.notes)
        corner = data.select(ages=(60, 61), years=(1974, 1975))
        assert not (corner.deaths == 0).any() and ms.concat({"a": corner})["a"]._suppressed_counts == range(lowest, 10)


@pytest.mark.slow
def test_the_command_fits_and_saves_it_with_the_right_deaths(tmp_path):
    assert command("fit", export(tmp_path)[0], "--model", "cbd", "--draws", 20, "--out", tmp_path) == 0
    fit = ms.load(tmp_path / "fit.nc")
    assert (fit.rates * fit.data.exposures).sum() == pytest.approx(county().Deaths.sum(), rel=0.05)
    assert fit.data._suppressed_counts == range(1, 10)


@pytest.mark.slow
def test_actual_over_expected_counts_the_suppressed_cells(tmp_path):
    fit = ms.Relative(danish_fit(ms.CBD())).fit(ms.read(export(tmp_path)[0]))
    total = fit.actual_over_expected().loc["total"]
    assert total.ratio == pytest.approx(1, abs=0.08) and total.suppressed > 0.9 * total.actual


@pytest.mark.slow
def test_excess_deaths_count_the_suppressed_cells(tmp_path):
    excess = ms.CBD().fit(ms.read(export(tmp_path)[0]), shocks=[2012]).excess_deaths(draws=50).loc[2012]
    assert excess.observed == pytest.approx(county().query("Year == 2012").Deaths.sum(), rel=0.2)
    assert excess.lower < 0 < excess.upper and excess.suppressed > 0.8 * excess.observed


def test_suppression_survives_a_table_that_is_read_as_its_warning_says(tmp_path):
    data = ms.read(export(tmp_path)[0])
    with pytest.warns(ms.MortssWarning, match="suppressed_below=10"):
        table = data.to_frame()
    table.to_csv(tmp_path / "tidy.csv", index=False)
    for again in (
        ms.Mortality.from_frame(table, suppressed_below=10),
        ms.read(tmp_path / "tidy.csv", suppressed_below=10),
    ):
        assert again._suppressed_counts == range(1, 10) and (again._suppressed == data._suppressed).all()


@pytest.mark.slow
def test_an_observed_jump_off_is_not_that_of_the_large_counts_alone(tmp_path):
    data = ms.read(export(tmp_path)[0])
    fit = ms.CBD().fit(data.select(years=(None, int(data.years[(data.deaths >= 10).sum("age").argmax()]))))
    with pytest.warns(ms.MortssWarning, match="suppressed in the last year|without deaths"):
        ratio = fit.forecast(1, 1, jump_off="observed").central / fit.forecast(1, 1).central
    assert ratio.max() > 1.5 and ratio.median() < 1


@pytest.mark.slow
def test_a_pool_of_suppressed_counts_has_the_rates_of_the_whole_ones():
    old, rng = danish(ms.CBD()).select(years=(1993, 2012)), np.random.default_rng(0)
    counts = rng.poisson(old.deaths / 100, (6, *old.deaths.shape)).astype(float)

    def pool(hidden):
        cells = {"exposures": old.exposures / 100, "ages": old.ages, "years": old.years, "suppressed_below": 10}
        areas = [ms.Mortality.from_arrays(np.where(own < hidden, np.nan, own), **cells) for own in counts]
        return quiet_fit(ms.Pooled(ms.SmoothTrend()), ms.concat(dict(enumerate(areas))))["0"].reference

    whole, censored = pool(0), pool(10)
    assert (counts < 10).mean() > 0.6 and not censored.warnings
    assert (censored.rates * old.exposures).sum() / (whole.rates * old.exposures).sum() == pytest.approx(1, abs=0.025)


def test_zeros_outside_the_selected_ages_still_count(tmp_path):
    (tmp_path / "tidy.csv").write_text("year,age,deaths,exposure\n2000,60,0,99\n2000,61,,99\n2000,62,12,99\n")
    assert ms.read(tmp_path / "tidy.csv", ages=(61, 62), suppressed_below=10)._suppressed_counts == range(1, 10)


def test_an_export_that_hides_rows_says_how_to_mend_it(tmp_path):
    county().query("Deaths > 0").to_csv(tmp_path / "wonder.txt", sep="\t", index=False)
    with pytest.warns(ms.MortssWarning) as said:
        ms.read(tmp_path / "wonder.txt")
    assert f"lacks {(county().Deaths == 0).sum()} cells" in str(said[-1].message)
