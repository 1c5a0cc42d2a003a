"""SmoothTrend's age pattern and cohort effects, which its likelihood integrates out."""

from functools import cache

import jax
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

import mortss as ms
from mortss.core.information import scored
from mortss.core.structure import dimension
from mortss.curves import static_effects
from mortss.curves.ages import age_grid
from mortss.data.batch import Batch
from mortss.runtime.trees import take
from mortss.statespace.linalg import BLOCK, inverse_in_blocks

from support import quiet_fit, state_moments, with_holes

pytestmark = pytest.mark.xdist_group("static")
SMALL = with_holes(ms.example("male", ages=(60, 75), years=(1990, 2012)))


@cache
def gaussian_fit():
    return quiet_fit(ms.SmoothTrend(noise="gaussian"), SMALL, shocks=[])


def explicit_moments(fit, ahead):
    """The mean and covariance of all log rates, in the fitted years and so many more, written out in full."""
    years = len(fit.data.years) + ahead
    space = fit.state_space
    curve = take(fit._record.origins[0].values.form.emission.curve, 0)
    nodes, weights = map(np.asarray, static_effects.regressors(curve, np.arange(years)))
    regressors = (
        (weights[..., None] * np.eye(len(curve["static"]))[nodes]).sum(axis=2).reshape(-1, len(curve["static"]))
    )
    batch = Batch.of(fit.data)
    places = static_effects.nodes_of(batch, age_grid(batch), 0)
    rough, smooth = static_effects._cohort_covs(places.births)
    size = fit.estimates["cohort_size"]
    prior = block_diag(
        fit.estimates["pattern_size"] ** 2 * static_effects.pattern_cov(places.ages, 1.0, static_effects.SHAPE_SD),
        size**2 * rough + size ** (2 * static_effects.SMOOTH_POWER) * smooth,
    )
    regressors = regressors[:, : len(prior)]
    mean, cov = state_moments(space, years)
    design = np.kron(np.eye(years), space.design)
    return np.tile(curve["a"], years) + design @ mean, design @ cov @ design.T + regressors @ prior @ regressors.T


def test_the_likelihood_and_the_forecast_are_those_of_the_explicit_joint_normal(x64):
    fit = gaussian_fit()
    values = np.log(SMALL.rates.values).ravel()
    seen = np.flatnonzero(np.isfinite(values))
    mean, cov = explicit_moments(fit, 30)
    of_data = cov[np.ix_(seen, seen)] + fit.estimates["sigma2"] * np.eye(len(seen))
    assert fit.converged
    assert fit.loglik == pytest.approx(multivariate_normal.logpdf(values[seen], mean[seen], of_data), rel=1e-8)

    gain = np.linalg.solve(of_data, cov[seen]).T
    expected = (mean + gain @ (values[seen] - mean[seen])).reshape(-1, 16)
    variance = np.diag(cov - gain @ cov[seen]).reshape(-1, 16)
    forecast = fit.forecast(30, 4000, parameter_uncertainty=False)
    assert_allclose(np.log(fit.rates), expected[:23], atol=1e-6)
    assert_allclose(np.log(forecast.central), expected[23:], atol=1e-6)
    noise = take(fit._record.origins[0].values.form.emission.noise, 0)
    scatter = max(noise["sigma2"] - noise["counting"], 0)
    assert_allclose(np.log(forecast.rates).std("draw"), np.sqrt(variance[23:] + scatter), rtol=0.06)
    assert_allclose(np.log(fit.history(4000).rates).std("draw"), np.sqrt(variance[:23]), rtol=0.15)


@pytest.mark.slow
def test_the_gradient_is_exact_and_the_average_information_is_near_the_hessian(x64):
    data = with_holes(ms.example("male", years=(1990, 2012)).group_ages([0, 1, *range(5, 90, 5)]))
    problem = ms.SmoothTrend().problem(data, shocks=[2000])
    fit = quiet_fit(ms.SmoothTrend(), data, shocks=[2000])
    size = dimension(problem.transforms)
    point = 0.05 * np.random.default_rng(0).normal(size=size)
    compiled = jax.jit(scored)

    # From the mode itself, since the sensitivities are those of the last expansion on the way there.
    mode = jax.device_get(compiled(problem, point, problem.guess_from(problem.factors), 0.0)).evaluation.latent

    def at(move):
        return jax.device_get(compiled(problem, move, mode, 0.0))

    here = at(point)
    probes = [(at(point + step).evaluation, at(point - step).evaluation) for step in 1e-4 * np.eye(size)]
    slopes, sensitivity = (
        np.array([(getattr(up, name) - getattr(down, name)) / 2e-4 for up, down in probes])
        for name in ("height", "watched")
    )
    assert_allclose(here.evaluation.gradient, slopes, rtol=1e-4, atol=1e-4)
    assert_allclose(here.sensitivity, sensitivity.T, rtol=1e-3, atol=1e-5)

    # The average information is near the Hessian only at the maximum, which is where the standard errors take it.
    for _ in range(15):
        here = at(point)
        point = point - np.linalg.solve(here.hessian, here.evaluation.gradient).clip(-0.3, 0.3)
    gradients = [
        (at(point + step).evaluation.gradient - here.evaluation.gradient) / 1e-3 for step in 1e-3 * np.eye(size)
    ]
    assert_allclose(np.diag(here.hessian), np.diag(gradients), rtol=0.35)
    assert ms.loglik(fit.estimates, problem) == pytest.approx(fit.loglik, abs=1e-4)


@pytest.mark.slow
def test_the_age_pattern_is_that_of_the_final_parameters_wherever_the_search_starts():
    fit = gaussian_fit()
    far = {"level_size": 4.0, "cohort_size": 0.2, "pattern_size": 3.0}
    other = quiet_fit(fit.model, SMALL, shocks=[], start=far)
    held = quiet_fit(fit.model, SMALL, shocks=[], fixed=far)
    assert_allclose(other.forecast(20, 1).central, fit.forecast(20, 1).central, rtol=5e-4)
    assert held.converged and held.loglik < fit.loglik - 1
    assert (fit.params.se.filter(like="a[") > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_a_posterior_draws_the_static_effects(method):
    fit = gaussian_fit()
    posterior = fit.model.sample(SMALL, method, shocks=[], draws=150, warmup=100, progress=False)
    assert_allclose(posterior.params.se.filter(like="a["), fit.params.se.filter(like="a["), rtol=0.35)
    spreads = [np.log(one.forecast(20, 600).rates).std("draw") for one in (posterior, fit)]
    assert_allclose(*spreads, rtol=0.25)
    assert_allclose(posterior.forecast(20, 1).central, fit.forecast(20, 1).central, rtol=0.03)


@settings(max_examples=6)
@example(0, 3, 1, 5, False)
@example(1, 30, 1, 5, False)
@given(st.integers(0, 80), st.integers(3, 30), st.sampled_from([1, 5, 10]), st.integers(5, 150), st.booleans())
def test_the_regressors_and_the_forecasts_read_the_same_effects(first_age, count, width, years, has_distant_years):
    ages = [f"{age}-{age + width - 1}" if width > 1 else age for age in range(first_age, 111, width)][:count]
    ones = np.ones((years, len(ages)))
    data = Batch.of(ms.Mortality.from_arrays(ones, 100 * ones, ages=ages, years=range(years)))
    first = has_distant_years * (years // 2)
    params = take(static_effects.static_params(data, age_grid(data), first), 0)
    static = np.random.default_rng(0).normal(size=params["static"].shape)
    indices = np.arange(first, years + 130)
    regressors = static_effects.regressors(params, indices)
    direct = static_effects.age_pattern(params, static)[None] + static_effects.cohort_effects(params, static, indices)
    assert regressors.nodes.max() < len(static)
    assert_allclose(regressors.times(static), direct, atol=1e-4)
    assert np.isfinite(static_effects.static_prior(data, age_grid(data), first, 1.0, 0.3).log_determinant).all()


def test_a_large_matrix_is_inverted_as_numpy_does(x64):
    root = np.random.default_rng(0).normal(size=(3 * BLOCK, 4 * BLOCK))
    inverse, log_determinant = inverse_in_blocks(root @ root.T)
    assert_allclose(inverse, np.linalg.inv(root @ root.T), atol=1e-12)
    assert log_determinant == pytest.approx(np.linalg.slogdet(root @ root.T)[1])
    assert np.isnan(inverse_in_blocks(root @ root.T - 50 * np.eye(3 * BLOCK))[1])
