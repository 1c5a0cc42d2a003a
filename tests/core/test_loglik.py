"""The public likelihood: its value, its derivatives, and the fits that are made from parameters."""

from functools import cache
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mortss as ms

from support import danish_fit, joint_normal_loglik, quiet_fit, with_holes

pytestmark = pytest.mark.filterwarnings("ignore::mortss.MortssWarning")
OLD = ms.example("male", ages=(60, 95))
SHORT = ms.example("male", ages=(70, 75), years=(1995, 2012))
SEXES = ms.example(["female", "male"], ages=(60, 72))


@cache
def gaussian_problem():
    return ms.LeeCarter(noise="gaussian").problem(with_holes(SHORT))


@given(st.integers(0, 10**6))
def test_at_any_parameters_it_is_the_joint_normals_density(seed):
    """b has any scale and sum, so these are far from the parameters round which the problem was laid out."""
    rng = np.random.default_rng(seed)
    data = with_holes(SHORT)
    logs = np.log(data.rates.values)
    params = {
        "a": np.nanmean(logs, axis=0) + rng.normal(0, 0.1, 6),
        "b": rng.normal(1, 1, 6) * 10 ** rng.uniform(-2, 1),
        "sigma2": rng.uniform(0.001, 0.1),
        "drift": rng.normal(0, 0.1, 1),
        "cov": rng.uniform(0, 0.1, (1, 1)),
        "initial_mean": rng.normal(size=(1, 1)),
        "initial_sd": rng.uniform(0.1, 2, (1, 1)),
    }
    space = SimpleNamespace(
        design=params["b"][:, None],
        intercept=params["a"],
        noise_variance=np.full(6, params["sigma2"]),
        transition=np.eye(1),
        drift=params["drift"],
        innovation_cov=params["cov"],
        initial_mean=params["initial_mean"][0],
        initial_cov=params["initial_sd"] ** 2,
    )
    with jax.enable_x64(True):
        assert ms.loglik(params, gaussian_problem()) == pytest.approx(joint_normal_loglik(space, logs), rel=1e-8)


@given(st.integers(0, 10**6))
def test_any_vector_gives_parameters_that_come_back_from_their_own_vector(seed):
    problem = gaussian_problem()
    with jax.enable_x64(True):
        vector, constrain = ms.unconstrain(problem.start, problem)
        params = constrain(vector + 0.2 * np.random.default_rng(seed).normal(size=vector.shape))
        again, back = ms.unconstrain(params, problem)
        assert params["b"].sum() == pytest.approx(1) and params["cov"] >= 0 and params["sigma2"] > 0
        for name, value in back(again).items():
            assert_allclose(value, params[name], rtol=1e-7, atol=1e-10)


MODELS = {
    "arima": (ms.CBD(dynamics=ms.ARIMA({"k1": (1, 1, 1), "k2": (1, 0, 0)}, correlated=False)), OLD, {}),
    "var": (ms.LeeCarter(2, dynamics=ms.VAR(2), noise="poisson"), SEXES["male"], {}),
    "shocks": (ms.CBD(dynamics=ms.LocalTrend(), noise="binomial"), OLD, {"shocks": [2011], "exclude_years": [1990]}),
    "cohorts": (ms.RenshawHaberman(clip=2), SEXES["male"], {}),
    "joint": (ms.Joint(ms.LeeCarter(), dynamics=ms.VECM(1, 1, "restricted_trend")), SEXES, {}),
    "shared": (ms.Joint(ms.LeeCarter(), shared=True), SEXES, {}),
    "lilee": (ms.LiLee(), SEXES, {}),
    "pool": (ms.Pooled(ms.CBD()), SEXES, {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", MODELS)
def test_every_kind_of_model_has_its_fits_likelihood(x64, case, tmp_path):
    model, data, options = MODELS[case]
    model.fit(data, starts=1, **options).save(tmp_path / "fit.nc")
    fit = ms.load(tmp_path / "fit.nc")
    expected = fit.summary.loglik if isinstance(fit, ms.Fits) else fit.loglik
    problem = model.problem(data, **options)
    vector, constrain = ms.unconstrain(fit.estimates, problem)
    assert_allclose(ms.loglik(constrain(vector), problem), expected, atol=1e-4, rtol=0)
    again = model.at(fit.estimates, data, **options)
    assert_allclose(again.forecast(5, 2).central, fit.forecast(5, 2).central, rtol=1e-5)


@pytest.mark.slow
def test_its_hessian_gives_the_fits_standard_errors(x64):
    fit = danish_fit(ms.CBD())
    problem = ms.CBD().problem(OLD)
    vector, constrain = ms.unconstrain(fit.estimates, problem)
    hessian = jax.jit(jax.hessian(lambda point: ms.loglik(constrain(point), problem)))(vector)
    slopes = jax.jacfwd(constrain)(vector)["drift"]
    errors = np.sqrt(np.diag(slopes @ np.linalg.inv(-hessian) @ slopes.T))
    assert_allclose(errors, fit.params.se[["drift[k1]", "drift[k2]"]], rtol=5e-3)


@pytest.mark.slow
def test_populations_with_different_years_share_a_problem(x64):
    many = ms.concat(
        {"short": OLD.select(years=(1990, 2005)), "whole": OLD, "women": ms.example("female", ages=(60, 95))}
    )
    fits = ms.CBD().fit(many)
    assert_allclose(ms.loglik(fits.estimates, ms.CBD().problem(many)), fits.summary.loglik, atol=1e-6, rtol=0)
    assert_allclose(fits.estimates["cov"][0], fits["short"].estimates["cov"])
    failed = ms.CBD().fit(ms.concat({"none": OLD.select(years=(2000, 2001)), "whole": OLD}))
    assert np.isnan(failed.estimates["drift"]).tolist() == [[True, True], [False, False]]


def test_a_fit_at_given_parameters_takes_them_as_known():
    fit = danish_fit(ms.CBD())
    still = ms.CBD().at(fit.estimates | {"drift": 0, "cov": 0}, OLD)
    assert still.method == "given" and still.params.se.isna().all() and still.loglik < fit.loglik - 100
    assert_allclose(still.forecast(20, 50).factors, np.broadcast_to(still.factors.iloc[0], (50, 20, 2)), rtol=0.1)
    assert_allclose(still.forecast(20, 50).factors.std("year"), 0, atol=1e-12)
    for change, message in [
        ({"cov": np.array([[1, 2], [2, 1]])}, "covariance matrix"),
        ({"dispersion": -1}, "dispersion must lie"),
        ({"drift": np.zeros(3)}, r"drift must have shape \(2,\)"),
        ({"drfit": 0}, "no parameter drfit"),
    ]:
        with pytest.raises(ms.ModelError, match=message):
            ms.CBD().at(fit.estimates | change, OLD)


def test_what_cannot_work_is_named():
    estimates = danish_fit(ms.CBD()).estimates
    problem = ms.CBD().problem(OLD)
    with pytest.raises(ms.ModelError, match="64-bit"):
        ms.loglik(estimates, problem)
    with pytest.raises(ms.ModelError, match="no likelihood"):
        ms.NoChange().problem(OLD)
    with jax.enable_x64(True):
        with pytest.raises(ms.ModelError, match="lacks cov, dispersion"):
            ms.loglik({"drift": jnp.zeros(2)}, problem)
        with pytest.raises(ms.ModelError, match=r"model\.problem"):
            ms.loglik(estimates, OLD)


def test_a_numpyro_likelihood_with_every_value_is_the_same(x64):
    fit = danish_fit(ms.CBD())
    likelihood = ms.CBD().likelihood(OLD)
    with numpyro.handlers.trace() as sites:
        assert likelihood(given=fit.estimates) == pytest.approx(fit.loglik, abs=1e-6)
    assert list(sites) == ["likelihood"]
    with pytest.raises(ms.ModelError, match="inside a NumPyro model"):
        likelihood(given={"dispersion": 0.01})


@pytest.mark.slow
def test_simulated_data_follow_the_models_own_equations():
    """With so many deaths, each year's logits give its factors almost exactly."""
    vast = ms.Mortality.from_arrays(1e6 * OLD.deaths, 1e6 * OLD.exposures, ages=OLD.ages, years=OLD.years)
    params = {"drift": np.array([-0.02, 0.001]), "cov": np.array([[4e-4, 1e-5], [1e-5, 1e-6]])}
    fit = ms.CBD(noise="poisson").at(params, vast)
    with jax.enable_x64(True):
        assert ms.loglik(params, fit.model.problem(vast)) == pytest.approx(fit.loglik, abs=0.1)
    simulated = [fit.simulate(seed) for seed in range(60)]
    rates = np.array([data.rates for data in simulated])
    logits = np.log(rates / (1 - rates / 2))
    factors = logits @ np.linalg.pinv(np.stack([np.ones(36), OLD.ages - 77.5]))
    assert_allclose(factors[:, 0], np.tile(fit.factors.iloc[0], (60, 1)), atol=1e-3)
    changes = np.diff(factors, axis=1).reshape(-1, 2)
    assert_allclose(changes.mean(axis=0), params["drift"], rtol=0.1)
    assert_allclose(np.cov(changes.T), params["cov"], rtol=0.15)


def test_simulated_data_keep_the_missing_cells():
    data = with_holes(OLD)
    simulated = quiet_fit(ms.CBD(), data).simulate()
    assert (simulated.observed == data.observed).all() and "simulated" in simulated.name


@pytest.mark.slow
def test_simulated_counts_are_suppressed_as_the_real_ones_were():
    deaths = np.random.default_rng(0).poisson(OLD.deaths / 60)
    cells = {"ages": OLD.ages, "years": OLD.years, "suppressed_below": 10}
    data = ms.Mortality.from_arrays(np.where(deaths < 10, np.nan, deaths), OLD.exposures / 60, **cells)
    simulated = quiet_fit(ms.CBD(), data).simulate(1)
    assert simulated.suppressed_below == 10 and simulated.deaths.min() == 10
    assert np.isnan(simulated.deaths.values).mean() == pytest.approx(np.isnan(data.deaths.values).mean(), abs=0.1)
