"""The marginal likelihood and its gradient, against independent computations."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logsumexp

import mortss as ms
from mortss.core.problem import Problem
from mortss.core.structure import dimension

from support import (
    danish,
    danish_fit,
    joint_normal_loglik,
    quiet_fit,
    state_moments,
    statsmodels_smoother,
    with_holes,
)

GAUSSIAN = [
    ms.LeeCarter(2, noise="gaussian", dynamics=ms.VECM(1, 1, "restricted_trend")),
    ms.PFM(noise="gaussian", dynamics=ms.DiffVAR()),
    ms.CBD(noise="gaussian", dynamics=ms.ARIMA({"k1": (1, 1, 1), "k2": (1, 0, 0)})),
]


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("model", GAUSSIAN, ids=lambda model: type(model).__name__)
def test_gaussian_likelihood_equals_the_joint_normal_and_statsmodels(model, holes):
    fit = quiet_fit(model, with_holes(danish(model))) if holes else danish_fit(model)
    rates = (fit.data.deaths.clip(min=0.5) / fit.data.exposures).values
    values = np.log(rates / (1 - rates / 2) if isinstance(model, ms.CBD) else rates)
    smoothed = statsmodels_smoother(fit.state_space, values)
    assert fit.loglik == pytest.approx(joint_normal_loglik(fit.state_space, values), rel=1e-8)
    assert fit.loglik == pytest.approx(smoothed.llf_obs.sum(), rel=1e-8)
    assert_allclose(fit.factors, smoothed.smoothed_state.T[:, : fit.factors.shape[1]], rtol=1e-5, atol=1e-5)


def likelihood_near_start(model, data):
    problem = model.problem(data)
    compiled = jax.jit(Problem.evaluate)
    guess = problem.guess_from(problem.factors)
    return lambda move: jax.device_get(compiled(problem, move, guess)), dimension(problem.transforms)


@pytest.mark.parametrize(
    "model",
    [
        ms.PFM(noise="gaussian", dynamics=ms.VECM(2, 1, "trend")),
        ms.LeeCarter(noise="poisson", dynamics=ms.ARIMA((2, 2, 1))),
        ms.CBD(noise="binomial", dynamics=ms.VAR(2)),
        ms.HeligmanPollard(9, noise="negbin", dynamics=ms.VECM(1, 0, "restricted_constant", stationary=["C"])),
    ],
    ids=lambda model: model.noise,
)
def test_gradient_matches_finite_differences(x64, model):
    likelihood, size = likelihood_near_start(model, with_holes(danish(model)))
    rng = np.random.default_rng(0)
    point = 0.002 * rng.normal(size=size)
    differences = [(likelihood(point + h).height - likelihood(point - h).height) / 2e-5 for h in 1e-5 * np.eye(size)]
    assert_allclose(likelihood(point).gradient, differences, rtol=2e-5, atol=5e-4)


@pytest.mark.parametrize("noise", ["poisson", "negbin"])
def test_laplace_is_close_to_importance_sampling(x64, noise):
    """Simulated counts of 4 to 20 a cell, where the approximation is not trivially good."""
    rng = np.random.default_rng(3)
    years, offsets, exposure = 10, np.arange(8) - 3.5, 400.0
    truth = np.array([-3.8, 0.2]) + np.cumsum(rng.normal(size=(years, 2)) * [0.15, 0.03], axis=0)
    deaths = rng.poisson(exposure * np.exp(truth[:, :1] + truth[:, 1:] * offsets) * rng.gamma(20, 1 / 20, (years, 8)))
    data = ms.Mortality.from_arrays(deaths, 0 * deaths + exposure, ages=range(60, 68), years=range(years))
    model = ms.CBD(noise=noise)
    likelihood, size = likelihood_near_start(model, data)
    laplace = likelihood(np.zeros(size))
    params = model._structure().constrain(model.problem(data).transforms, np.zeros(size))

    def log_target(paths):
        q = expit(paths[:, 0::2, None] + paths[:, 1::2, None] * offsets)
        mean, dispersion = exposure * q / (1 - q / 2), params.noise.get("dispersion")
        law = stats.poisson(mean) if dispersion is None else stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))
        return prior.logpdf(paths) + law.logpmf(deaths).sum(axis=(1, 2))

    prior = stats.multivariate_normal(*state_moments(model._structure().process.system(params.process), years))
    information = np.kron(np.eye(years), laplace.total_precision / years) + np.linalg.inv(prior.cov)
    proposal = stats.multivariate_t(laplace.latent.factors[:years].ravel(), np.linalg.inv(information), df=15, seed=0)
    paths = proposal.rvs(40_000)
    assert laplace.height == pytest.approx(
        logsumexp(log_target(paths) - proposal.logpdf(paths), b=1 / 40_000), abs=0.05
    )
