import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.linalg import null_space

import mortss as ms

from support import block, danish, danish_fit, hmd, joint_normal_loglik, quiet_fit, reference

OLD = danish(ms.CBD())
STMOMO = {
    "apc": ms.APC(noise="poisson"),
    "m6": ms.M6(noise="binomial"),
    "m7": ms.M7(noise="binomial"),
    "m6_poisson": ms.M6(noise="poisson", link="log"),
    "m7_poisson": ms.M7(noise="poisson", link="log"),
    "plat_reduced": ms.Plat(noise="poisson", reduced=True),
    "plat_full": ms.Plat(noise="poisson"),
    "rh": ms.RenshawHaberman(noise="poisson"),
}


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "apc")) for name in STMOMO])
def test_two_steps_reach_stmomos_deviance(name):
    for clip in (0, 3):
        expected = reference("stmomo_uk")["male_55_89"][f"clip{clip}"][name]
        fit = quiet_fit(STMOMO[name]._with(clip=clip), hmd("GBR_NP", "male", (55, 89), (1960, 2016)), "two-step")
        assert fit.converged and (fit.n_cells, fit.n_params) == (expected["nobs"], expected["npar"])
        assert fit.deviance == pytest.approx(expected["deviance"], rel=1e-6)


@pytest.mark.slow
def test_one_step_finds_a_simulated_cohort_effect_and_forecasts_new_cohorts_with_doubt():
    rng, born = np.random.default_rng(0), np.subtract.outer(np.arange(39), np.arange(36)) + 35
    effect, k = np.cumsum(rng.normal(0, 0.03, 74)), np.cumsum(rng.normal(-0.02, 0.02, 39))
    logs = np.linspace(-5, -1.5, 36) + k[:, None] + effect[born] + rng.normal(0, 0.01, born.shape)
    data = ms.Mortality.from_arrays(
        1e8 * np.exp(logs), np.full(born.shape, 1e8), ages=range(60, 96), years=range(1974, 2013)
    )
    fit = quiet_fit(ms.APC(noise="gaussian"), data)
    assert fit.converged and np.corrcoef(np.diff(block(fit, "cohort")), np.diff(effect))[0, 1] > 0.95
    assert_allclose(np.log(fit.rates), block(fit, "a") + fit.factors.to_numpy() + block(fit, "cohort")[born])
    space = fit.state_space
    assert fit.loglik == pytest.approx(
        joint_normal_loglik(space._replace(intercept=0 * logs[0]), logs - space.intercept)
    )
    drawn = np.log(fit.forecast(10, 1000).rates[:, -1])
    unborn, seen = (drawn.sel(age=age) - drawn.sel(age=85) for age in (60, 80))
    assert unborn.std() > 0.07 > 0.03 > seen.std()


def test_age_functions_can_write_cbd(tmp_path):
    own = ms.AgeFunctions({"level": lambda x: 1, "slope": lambda x: x - x.mean()}, link="logit")
    fit, expected = quiet_fit(own, OLD, "two-step"), danish_fit(ms.CBD(), "two-step")
    assert_allclose(fit.factors, expected.factors, rtol=1e-6)
    fit.save(tmp_path / "fit.nc")
    assert_allclose(ms.load(tmp_path / "fit.nc").forecast(5, 1).central, expected.forecast(5, 1).central, rtol=1e-6)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: 0 * x + 2, "sum of those before"),
        (lambda x: np.log(x - 60), "not finite at age 60"),
        ([1, 2], "each of 36"),
    ],
)
def test_age_functions_are_checked(function, message):
    with pytest.raises(ms.ModelError, match=message):
        ms.AgeFunctions({"level": np.ones_like, "other": function}).fit(OLD)


@pytest.mark.slow
def test_renshaw_haberman_without_a_cohort_trend_converges_where_the_free_model_drifts():
    data = ms.example("male", ages=(60, 95))
    free, fit = (
        quiet_fit(ms.RenshawHaberman(noise="poisson", cohort_trend=own), data, "two-step") for own in (True, False)
    )
    assert fit.converged and not free.converged and free.deviance < fit.deviance
    # Given b, it is a Poisson regression with cohort effects orthogonal to a straight line.
    year, age = np.indices(data.deaths.shape).reshape(2, -1)
    cohorts = null_space(np.vander(np.arange(39 + 35), 2).T)[year - age + 35]
    design = np.hstack([np.eye(36)[age], np.eye(39)[year, 1:] * block(fit, "b")[age, None], cohorts])
    regression = sm.GLM(
        data.deaths.values.ravel(), design, sm.families.Poisson(), exposure=data.exposures.values.ravel()
    )
    assert fit.deviance == pytest.approx(regression.fit().deviance, rel=1e-8)
