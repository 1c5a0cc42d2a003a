"""Fixed parameters and starting values."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import mortss as ms

from support import danish_fit, quiet_fit

pytestmark = pytest.mark.filterwarnings("ignore::mortss.MortssWarning")
OLD = ms.example("male", ages=(60, 95))


@pytest.mark.slow
def test_a_fixed_covariance_gives_the_maximum_that_scipy_finds(x64):
    """The optimiser has no coordinate for it. Here the others are written so that it holds."""
    free = danish_fit(ms.CBD())
    sd = np.sqrt(np.diag(free.estimates["cov"]))
    between = -0.3 * sd.prod()
    fit = quiet_fit(ms.CBD(), OLD, fixed={"cov[k1,k2]": between})
    problem = ms.CBD().problem(OLD)

    def loss(point):
        root = jnp.array([[sd[0] * point[0], 0], [between / (sd[0] * point[0]), sd[1] * point[1]]])
        return -ms.loglik({"cov": root @ root.T, "drift": sd * point[2:4], "dispersion": 1e-3 * point[4] ** 2}, problem)

    found = minimize(jax.jit(jax.value_and_grad(loss)), [1, 1, 0, 0, 1], jac=True)
    assert fit.converged and fit.n_params == free.n_params - 1 and "fixed: cov[k1,k2]" in fit.status
    assert fit.loglik == pytest.approx(-found.fun, abs=1e-5) and fit.loglik < free.loglik - 0.1
    assert fit.estimates["cov"][0, 1] == pytest.approx(between, rel=1e-9) and fit.params.se["cov[k1,k2]"] == 0
    assert ms.likelihood_ratio(fit, free).df == 1


def test_a_fixed_drift_adds_nothing_to_a_forecasts_spread(tmp_path):
    quiet_fit(ms.CBD(), OLD, fixed={"drift": [-0.01, 0.0]}).save(tmp_path / "fit.nc")
    fit = ms.load(tmp_path / "fit.nc")
    factors = fit.forecast(100, 2000).factors.sel(factor="k1")
    change = factors[:, -1] - factors[:, 0]
    assert change.mean() == pytest.approx(-0.99, abs=0.02)
    assert change.std() == pytest.approx(np.sqrt(99 * fit.estimates["cov"][0, 0]), rel=0.08)
    other = quiet_fit(ms.CBD(), OLD, fixed={"drift[k1]": -0.02})
    with pytest.raises(ms.ModelError, match=r"not nested.*drift\[k1\]"):
        ms.likelihood_ratio(fit, other)


def test_no_dispersion_is_poisson():
    fit = quiet_fit(ms.CBD(), OLD, fixed={"dispersion": 0})
    assert fit.converged and fit.loglik == pytest.approx(danish_fit(ms.CBD(noise="poisson")).loglik, abs=0.02)
    with pytest.warns(ms.MortssWarning, match="edge of its range"):
        ms.likelihood_ratio(fit, danish_fit(ms.CBD()))


@pytest.mark.slow
def test_an_alpha_fixed_at_zero_is_weak_exogeneity():
    restricted = quiet_fit(ms.CBD(dynamics=ms.VECM(1, alpha=["k2"])), OLD)
    model = ms.CBD(dynamics=ms.VECM(1))
    fixed = quiet_fit(model, OLD, fixed={"alpha[k1,1]": 0})
    assert fixed.n_params == restricted.n_params and fixed.loglik == pytest.approx(restricted.loglik, abs=1e-4)
    assert_allclose(fixed.params.se["beta[k2,1]"], restricted.params.se["beta[k2,1]"], rtol=0.02)
    again = quiet_fit(model, OLD, start=fixed.estimates, fixed={"alpha[k1,1]": 0})
    assert again.loglik == pytest.approx(fixed.loglik, abs=1e-4) and "all the starts" not in again.status


@pytest.mark.slow
def test_a_whole_age_response_can_be_fixed():
    data = ms.example("male", ages=(60, 70))
    fit = quiet_fit(ms.LeeCarter(), data, fixed={"b": np.full(11, 1 / 11)})
    flat = quiet_fit(ms.AgeFunctions({"k": np.ones_like}, intercept=True), data)
    assert fit.n_params == flat.n_params
    assert_allclose(fit.rates, flat.rates, rtol=1e-3)
    with pytest.raises(ms.ModelError, match=r"b\[\d+\] cannot be fixed at 0.5"):
        ms.LeeCarter().fit(data, fixed={"b": 0.5})
    with pytest.raises(ms.ModelError, match=r"a\[60\] cannot be fixed"):
        ms.LeeCarter().fit(data, fixed={"a[60]": -4})


def test_each_population_can_have_values_of_its_own():
    many = ms.concat({"a": OLD, "none": OLD.select(years=(2000, 2001)), "b": OLD})
    fits = ms.CBD().fit(many, fixed={"drift[k1]": [-0.01, 0, -0.02], "dispersion": 0.002})
    assert_allclose(fits.estimates["drift"][[0, 2], 0], [-0.01, -0.02])
    again = ms.CBD().fit(many, start=fits.estimates)
    assert_allclose(again.summary.loglik[["a", "b"]], danish_fit(ms.CBD()).loglik, atol=1e-4, rtol=0)


def test_a_search_begins_at_its_start():
    fit = danish_fit(ms.CBD())
    hurried = quiet_fit(ms.CBD(), OLD, max_evaluations=1, start=fit.params.estimate)
    assert hurried.loglik == pytest.approx(fit.loglik, abs=1e-6)
    assert quiet_fit(ms.CBD(), OLD, max_evaluations=1).loglik < fit.loglik - 0.1
    with pytest.warns(ms.MortssWarning, match="does not allow the start's dispersion"):
        ms.CBD().fit(OLD, start={"dispersion": -0.01})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"drift[k3]": 0}}, r"drift\[k1\], drift\[k2\]"),
        ({"fixed": {"dispersion": -0.1}}, "out of its range"),
        ({"fixed": {"dispersion": "small"}}, "finite number"),
        ({"fixed": {"drift": pd.Series({"k2": 0.0, "k1": -0.02})}}, "by position"),
        ({"fixed": ["drift"]}, "dict by name"),
        ({"start": {"drift": [0, 0, 0]}}, r"shape \(2,\)"),
        ({"fixed": {"drift": 0}, "method": "two-step"}, "one-step"),
    ],
)
def test_bad_values_are_refused(options, message):
    with pytest.raises(ms.ModelError, match=message):
        ms.CBD().fit(OLD, **options)


def test_values_far_from_the_classical_estimates_are_reached():
    variance = 1e6 * ms.CBD().problem(OLD).start["cov"][1, 1]
    fit = quiet_fit(ms.CBD(), OLD, fixed={"cov[k2,k2]": variance})
    assert fit.estimates["cov"][1, 1] == pytest.approx(variance, rel=1e-9)
