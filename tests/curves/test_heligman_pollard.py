import numpy as np
import pytest

import mortss as ms

from support import danish_fit, hmd, quiet_fit, reference

FREE = ms.HeligmanPollard(constant=())


def relative_errors(fit):
    return np.expm1(-fit.rates) / np.expm1(-fit.data.deaths.clip(min=0.5) / fit.data.exposures) - 1


@pytest.mark.parametrize("sex", ["female", "male", "total"])
@pytest.mark.parametrize("code", ["USA", "NLD"])
@pytest.mark.slow
def test_yearly_fits_reach_the_best_known_loss(code, sex):
    """The three years are set among a few others, so that close neighbours cannot lead the way."""
    years = [1950, 1980, 2010, *range(1952, 2010, 5)]
    source = hmd(code, sex, (0, 90), (1950, 2010))
    deaths, exposures = source.deaths.sel(year=years), source.exposures.sel(year=years)
    fit = quiet_fit(
        FREE,
        ms.Mortality.from_arrays(deaths, exposures, ages=source.ages, years=range(len(years))),
        "two-step",
    )
    for year, loss in zip(years[:3], (relative_errors(fit) ** 2).sum("age").values, strict=False):
        assert loss <= reference("hp_fit")["fits"][f"{code}_{sex}_{year}"]["multistart"]["loss"] + 1e-9


@pytest.mark.slow
def test_each_loss_is_lowest_at_its_own_fit():
    plain, weighted = (danish_fit(ms.HeligmanPollard(loss=loss), "two-step") for loss in ("relative", "deaths"))
    for own, other, weight in ((plain, weighted, 1), (weighted, plain, plain.data.deaths)):
        assert (weight * relative_errors(own) ** 2).sum() < (weight * relative_errors(other) ** 2).sum()


@pytest.mark.slow
def test_a_parameter_can_be_fixed_at_its_median():
    data = hmd("USA", "male", (0, 90), (1990, 2005))
    fit = quiet_fit(ms.HeligmanPollard(fixed={"B": "median", "F": "median"}), data, "two-step")
    medians = quiet_fit(FREE, data, "two-step").factors[["B", "F"]].median()
    assert list(fit.params.estimate[["B", "F"]]) == pytest.approx(list(medians), rel=1e-9)
    assert (fit.params.se[["B", "F"]] == 0).all()


@pytest.mark.parametrize(("code", "sex"), [("USA", "female"), ("NLD", "male")])
@pytest.mark.slow
def test_vecm_converges_in_one_step_and_forecasts_sensibly(code, sex):
    fit = quiet_fit(ms.HeligmanPollard(dynamics=ms.VECM(rank=2)), hmd(code, sex, (0, 90), (1950, 2019)))
    forecast = fit.forecast(30, draws=1)
    life = forecast.life_expectancy(central=True)
    assert fit.converged and 0 < life[-1] - life[0] < 9
    assert (forecast.central.sel(age=slice(40, None)).diff("age") > 0).all()
