"""A user's own law of mortality."""

import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import constraints

import mortss as ms

from support import danish_fit, quiet_fit

pytestmark = pytest.mark.filterwarnings("ignore::mortss.MortssWarning")
OLD = ms.example("male", ages=(60, 95))
FACTORS = {"level": -2.5, "slope": 0.1}


def gompertz(age, factors, params):
    return factors["level"] + factors["slope"] * (age - 77.5)


def makeham(age, factors, params):
    return jnp.log(params["c"] + jnp.exp(gompertz(age, factors, params)))


def makeham_model(constraint=constraints.positive, **options):
    return ms.Law(makeham, FACTORS, {"c": 1e-3}, constraints={"c": constraint}, **options)


def simulated(c, seed=0):
    rng = np.random.default_rng(seed)
    level = -2.8 + np.cumsum(rng.normal(-0.01, 0.02, (39, 1)), axis=0)
    slope = 0.1 + np.cumsum(rng.normal(0, 0.001, (39, 1)), axis=0)
    exposures = np.full((39, 36), 5e4)
    deaths = rng.poisson(exposures * (c + np.exp(level + slope * (OLD.ages - 77.5))))
    return ms.Mortality.from_arrays(deaths, exposures, ages=OLD.ages, years=OLD.years)


@pytest.mark.slow
def test_a_linear_law_is_the_built_in_curve():
    """Only the width of the first year's prior differs."""
    fit = quiet_fit(ms.Law(gompertz, FACTORS), OLD)
    known = danish_fit(ms.CBD(link="log"))
    assert_allclose(fit.params.values, known.params.values, rtol=5e-3)
    assert_allclose(fit.forecast(20, 2).central, known.forecast(20, 2).central, rtol=1e-3)


def test_it_recovers_a_simulated_constant_in_each_population():
    truth = {"low": 0.002, "high": 0.006}
    fits = makeham_model(noise="poisson").fit(ms.concat({name: simulated(c) for name, c in truth.items()}))
    for name, c in truth.items():
        estimate, se = fits[name].params.loc["c"]
        assert fits[name].converged and abs(estimate - c) < 3 * se < 0.001


@pytest.mark.parametrize("constraint", [constraints.positive, pytest.param((0, 0.01), marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_parameter_stops_at_its_bound_and_says_so(constraint):
    fit = quiet_fit(makeham_model(constraint, noise="poisson"), simulated(-0.001))
    assert fit.converged and "c is at its lower bound, 0" in fit.status and np.isnan(fit.params.se["c"])
    assert np.isfinite(fit.forecast(10, 50).rates).all()


@pytest.mark.slow
@pytest.mark.parametrize("constraint", [constraints.positive, (0, 0.01)])
def test_a_parameter_can_be_fixed_at_the_bound_where_it_starts(constraint):
    model = makeham_model(constraint, noise="poisson")
    free, held = (quiet_fit(model, simulated(-0.001), fixed=fixed) for fixed in (None, {"c": 0}))
    assert held.converged and held.loglik == pytest.approx(free.loglik, abs=1e-4)


def test_a_saved_fit_opens_without_its_law_and_takes_no_other(tmp_path):
    fit = quiet_fit(makeham_model(noise="poisson"), simulated(0.002))
    fit.save(path := tmp_path / "fit.nc")
    bare = ms.load(path)
    assert bare.params.equals(fit.params) and "makeham" in repr(bare)
    with pytest.raises(ms.ModelError, match=r"ms.load\(path, law=makeham\)"):
        bare.forecast(5, 2)
    with pytest.raises(ms.ModelError, match="gompertz is not the law"):
        ms.load(path, law=gompertz)
    bare.save(path)
    for again in ms.load(path, law=makeham), pickle.loads(pickle.dumps(fit)):
        assert_allclose(again.forecast(5, 20).rates, fit.forecast(5, 20).rates)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fit",
    [
        lambda: makeham_model(dynamics=ms.LocalTrend(), noise="gaussian").fit(OLD, "two-step"),
        lambda: makeham_model(constraints.real, noise="binomial", discrepancy=True).fit(OLD, shocks=[2011]),
        lambda: ms.Joint(makeham_model()).fit(ms.example(["female", "male"], ages=(60, 95)), fixed={"c[male]": 0.002}),
        lambda: makeham_model().sample(
            ms.example("male").group_ages([0, *range(30, 95, 5)]).select(ages=(30, None)), "laplace"
        ),
    ],
    ids=["two steps", "effects", "joint", "posterior of age groups"],
)
def test_it_works_with_the_other_parts(fit):
    fit = fit()
    life = fit.forecast(10, 100).life_expectancy(65).isel(year=-1)
    assert fit.converged and 15 < life.min() < life.max() < 25


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda age, factors, params: jnp.log(gompertz(age, factors, params)), "gives nan at age 60"),
        (lambda age, factors, params: factors["level"], r"shape \(36,\), and gave shape \(\)"),
        (lambda age, factors, params: factors["lvl"] * age, "asks for 'lvl'"),
        (lambda age, factors, params: np.exp(factors["level"]) * age, "jax.numpy"),
        (lambda age, factors, params: jnp.exp(gompertz(age, factors, params)), "logarithms"),
        (lambda age, factors, params: factors["level"] + 0 * age, "does not change with slope"),
        (lambda age, factors: age, "failed at its starting values with TypeError"),
    ],
)
def test_a_law_that_cannot_start_gets_a_clear_error(law, message):
    with pytest.raises(ms.ModelError, match=message):
        ms.Law(law, FACTORS).fit(OLD)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"params": {"c": -1}, "constraints": {"c": constraints.positive}}, "must start between 0 and inf"),
        ({"params": {"c": 1}, "constraints": {"c": constraints.simplex}}, "range of numbers"),
        ({"constraints": {"slope": constraints.positive}}, "use its exp"),
        ({"params": {"beta": 1}}, "parameter of the dynamics"),
        ({"params": {"c": [1, 2]}}, "one finite number"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ms.ModelError, match=message):
        ms.Law(makeham, FACTORS, **arguments)
