"""Each process: its estimator against statsmodels and urca, and its state space against its equation."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import ARIMA, VAR
from statsmodels.tsa.vector_ar.vecm import VECM

import mortss as ms
from mortss.cointegration.reduced_rank import CASES
from mortss.runtime.trees import take

from support import reference, state_moments, statsmodels_smoother

NAMES = ("x", "y", "z")
_rng = np.random.default_rng(0)
SERIES = np.cumsum(_rng.normal(0.3, 1, (70, 2)), axis=0) @ _rng.normal(size=(2, 3)) + _rng.normal(5, 1, (70, 3))


def estimated(dynamics, series=SERIES, scale=None, shift=None):
    """The reported parameters and the system, after a trip through the transform."""
    n = series.shape[1]
    process = dynamics._process(NAMES[:n])
    transform = take(process.unconstrain(process.estimate(series[None], np.ones(n)), series[None]), 0)

    @jax.jit
    def build(transform):
        params = process.rescale(
            process.constrain(*transform),
            np.ones(n) if scale is None else scale,
            np.zeros(n) if shift is None else shift,
        )
        return {parameter.name: parameter.value for parameter in process.report(params)}, process.system(params)

    with jax.enable_x64(True):
        return *jax.device_get(build(transform)), transform.coords.size


def forecast(system, series, lags, horizon):
    clock = [len(series)] * (len(system.drift) % series.shape[1])
    state = np.concatenate([series[-1], *np.diff(series, axis=0)[::-1][:lags], clock])
    for _ in range(horizon):
        state = system.transition @ state + system.drift
    return state[: series.shape[1]]


@pytest.mark.parametrize(("case", "code"), list(zip(CASES, ["n", "ci", "co", "coli", "colo"], strict=True)))
def test_vecm_with_lags_equals_statsmodels(case, code):
    reported, system, _ = estimated(ms.VECM(2, 2, case))
    peer = VECM(SERIES, k_ar_diff=2, coint_rank=2, deterministic=code).fit()
    assert_allclose(reported["alpha"], peer.alpha, atol=1e-8)
    assert_allclose(reported["beta"], peer.beta, atol=1e-8)
    assert_allclose(np.hstack(reported["gamma"]), peer.gamma, atol=1e-8)
    assert_allclose(reported["cov"], peer.sigma_u, atol=1e-8)
    assert_allclose(forecast(system, SERIES, 2, 10), peer.predict(10)[-1], atol=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_vecm_without_lags_equals_the_reference(case):
    section = reference("urca_uk")["lc"]
    series, expected = np.transpose(list(section["series"].values())), section["direct_K1"][case]["rank1"]
    reported, system, _ = estimated(ms.VECM(1, 0, case), series)
    inside = [reported[name] for name in ("beta_constant", "beta_trend") if name in reported]
    assert_allclose(np.vstack([reported["beta"], *inside]), expected["beta"], rtol=1e-7)
    assert_allclose(reported["alpha"], expected["alpha"], rtol=1e-7)
    assert_allclose(forecast(system, series, 0, 10), expected["forecast_h10"], rtol=1e-7)


@pytest.mark.parametrize(("dynamics", "series"), [(ms.VAR(2), SERIES), (ms.DiffVAR(2), np.diff(SERIES, axis=0))])
def test_vars_equal_statsmodels(dynamics, series):
    (reported, system, _), peer = estimated(dynamics), VAR(series).fit(2)
    assert_allclose(reported["phi"], peer.coefs, atol=1e-8)
    assert_allclose(reported["constant"], peer.intercept, atol=1e-8)
    assert_allclose(reported["cov"], peer.sigma_u, atol=1e-8)
    moduli = np.abs(np.linalg.eigvals(system.transition))
    assert_allclose(np.sort(moduli[np.abs(moduli - 1) > 1e-9]), np.sort(1 / np.abs(peer.roots)), atol=1e-8)


@pytest.mark.parametrize("rank", range(4))
def test_rank_sets_the_unit_roots_and_the_number_of_parameters(rank):
    _, system, size = estimated(ms.VECM(rank))
    assert np.isclose(np.linalg.eigvals(system.transition), 1).sum() == 3 - rank
    assert size == 6 + 3 + rank * (2 * 3 - rank)


def test_a_stationary_factor_stays_out_of_the_relations_and_has_no_trend():
    series = np.column_stack([np.random.default_rng(1).normal(3, 1, 70), SERIES[:, :2]])
    reported, system, _ = estimated(ms.VECM(1, stationary="x"), series)
    assert_allclose(reported["beta"][:2], [[0, 1], [1, 0]], atol=1e-12)
    assert reported["beta"][2, 1] == 0
    assert forecast(system, series, 0, 200)[0] == pytest.approx(3, abs=0.4)


@pytest.mark.parametrize(
    "dynamics",
    [
        ms.VECM(1, 1, "restricted_constant"),
        ms.VECM(2, 0, "trend"),
        ms.ARIMA({"x": (1, 0, 1), "y": (0, 1, 1), "z": (1, 2, 0)}),
    ],
)
def test_rescaling_the_factors_rescales_their_distribution(dynamics):
    scale, shift = np.array([2.0, -0.5, 30]), np.array([4.0, 1, -2])
    (mean, cov), (new_mean, new_cov) = (
        state_moments(estimated(dynamics, SERIES, *change)[1], 6) for change in ((), (scale, shift))
    )
    last = slice(len(mean) // 6 * 5, len(mean) // 6 * 5 + 3)
    assert_allclose(new_mean[last], scale * (mean[last] - shift), rtol=1e-9)
    assert_allclose(new_cov[last, last], np.outer(scale, scale) * cov[last, last], rtol=1e-8)


@pytest.mark.filterwarnings("ignore:Non-")
@pytest.mark.parametrize("order", [(2, 0, 1), (1, 1, 2), (0, 1, 0), (1, 2, 1)])
def test_arima_forecasts_equal_statsmodels(order):
    series = np.cumsum(SERIES[:, :1], axis=0) if order[1] == 2 else SERIES[:, :1]
    reported, system, _ = estimated(ms.ARIMA(order), series)
    values = [
        value.item()
        for prefix in ("mean", "drift", "ar", "ma[", "cov")
        for name, value in reported.items()
        if name.startswith(prefix)
    ]
    peer = ARIMA(series[:, 0], order=order, trend="ctn"[order[1]]).filter(values).get_forecast(8)

    class Space:
        design, intercept, noise_variance = np.eye(1, len(system.drift)), np.zeros(1), np.zeros(1)
        transition, drift, innovation_cov, initial_mean, initial_cov = system[:5]

    smoothed = statsmodels_smoother(Space, np.vstack([series, np.full((8, 1), np.nan)]))
    assert_allclose(smoothed.smoothed_state[0, -8:], peer.predicted_mean, rtol=1e-4)
    assert_allclose(smoothed.smoothed_state_cov[0, 0, -8:], peer.var_pred_mean, rtol=1e-3)


def test_arima_orders_are_chosen_from_the_data():
    noise = np.random.default_rng(2).normal(size=(401, 2))
    series = np.cumsum(np.column_stack([noise[1:, 0] + 0.8 * noise[:-1, 0], noise[1:, 1]]), axis=0)
    assert ms.ARIMA(criterion="bic", max_order=1)._chosen(NAMES[:2], series)[0].order == {
        "x": (0, 1, 1),
        "y": (0, 1, 0),
    }
