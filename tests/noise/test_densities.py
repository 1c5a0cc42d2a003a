"""Each noise against SciPy's distribution."""

import math

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mortss as ms
from mortss.noise import NOISES
from mortss.noise.links import LINKS
from mortss.runtime.numbers import Numbers, key_of

DEATHS = np.array([[0.0, 1, 7, 250, 30_000]])
EXPOSURES = np.array([[900.0, 499.5, 996.5, 9_875, 285_000]])  # whole initial exposures
RATES = np.array([[1e-3, 3e-3, 5e-3, 0.03, 0.1]])
DATA = ms.Mortality.from_arrays(DEATHS, EXPOSURES, ages=range(5), years=[2000])


def log_density(name, link, params, rates=RATES):
    noise = NOISES[name](LINKS[link])
    cells = noise.cells(DATA)
    with jax.enable_x64(True):
        return np.asarray(noise.kernel(params, noise.link.predictor(rates), cells) + noise.normaliser(params, cells))


@pytest.mark.parametrize("link", LINKS)
def test_poisson(link):
    assert_allclose(log_density("poisson", link, {}), stats.poisson.logpmf(DEATHS, EXPOSURES * RATES), atol=1e-9)


def test_binomial_counts_half_the_deaths_into_the_exposure():
    expected = stats.binom.logpmf(DEATHS, EXPOSURES + DEATHS / 2, RATES / (1 + RATES / 2))
    assert_allclose(log_density("binomial", "logit", {}), expected, atol=1e-8)


def test_gaussian_counts_zero_deaths_as_a_half():
    expected = stats.norm.logpdf(np.log(np.maximum(DEATHS, 0.5) / EXPOSURES), np.log(RATES), 0.2)
    assert_allclose(log_density("gaussian", "log", {"sigma2": 0.04}), expected)


@given(st.floats(-5, 2))
def test_negative_binomial(log10_dispersion):
    dispersion = 10**log10_dispersion
    expected = stats.nbinom.logpmf(DEATHS, 1 / dispersion, 1 / (1 + dispersion * EXPOSURES * RATES))
    assert_allclose(log_density("negbin", "log", {"dispersion": dispersion}), expected, atol=1e-8)


def test_negative_binomial_keeps_its_digits_in_the_poisson_limit():
    mean = EXPOSURES * RATES
    first_order = 1e-12 * ((DEATHS - mean) ** 2 - DEATHS) / 2
    expected = stats.poisson.logpmf(DEATHS, mean) + first_order
    assert_allclose(log_density("negbin", "log", {"dispersion": 1e-12}), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "link"), [("poisson", "log"), ("negbin", "log"), ("binomial", "logit"), ("binomial", "log")]
)
def test_deviance_is_twice_the_gap_to_the_saturated_model(name, link):
    noise, params = NOISES[name](LINKS[link]), {"dispersion": 0.02}
    saturated = log_density(name, link, params, np.maximum(DEATHS / EXPOSURES, 1e-20))
    deviance = noise.unit_deviance(params, noise.link.predictor(RATES), noise.cells(DATA))
    assert_allclose(deviance, 2 * (saturated - log_density(name, link, params)), atol=1e-7)


def test_overdispersion_in_draws_has_the_fitted_variance():
    noise = NOISES["negbin"](LINKS["log"])
    numbers = Numbers(key_of(0), np.arange(50_000))
    draws = np.asarray(noise.scatter({"dispersion": np.full(50_000, 0.04)}, np.zeros((1, 1, 50_000)), numbers))
    assert math.isclose(draws.mean(), 1, abs_tol=0.004) and math.isclose(draws.var(), 0.04, rel_tol=0.03)
