"""On simulated series."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mortss as ms
from mortss.cointegration.reduced_rank import CASES


def simulated(seed=0, periods=200):
    """x - y is an AR(1) with coefficient 0.5 and mean 2; only x adjusts; z is a random walk of its own."""
    rng = np.random.default_rng(seed)
    y, z = np.cumsum(rng.normal(0.3, 1, (2, periods)), axis=1)
    x = y.copy()
    for t in range(1, periods):
        x[t] = x[t - 1] + 0.3 - 0.5 * (x[t - 1] - y[t - 1] - 2) + rng.normal()
    return pd.DataFrame({"x": x, "y": y, "z": z})


def test_the_workflow_finds_the_truth():
    analysis = ms.cointegrate(simulated(periods=1000), beta=[{"x": 1, "y": -1}])
    assert (analysis.lag_order.selected["sc"], analysis.johansen.rank) == (1, 1)
    assert list(analysis.unit_roots.verdict) == ["unit root"] * 3
    assert list(analysis.tests.index[analysis.tests.p_value < 0.01]) == ["x is weakly exogenous"]
    assert_allclose(analysis.granger.relations[["mean", "persistence", "half_life"]], [[2, 0.5, 1]], rtol=0.15)
    assert "Rank at 5%: 1" in repr(analysis)


def test_stationary_series_get_that_verdict():
    frame = simulated()
    assert ms.unit_roots(frame.x - frame.y, "constant").verdict.item() == "stationary"


def test_trace_test_has_about_its_size():
    assert 0.02 < np.mean([ms.johansen(simulated(seed, 120)).rank > 1 for seed in range(300)]) < 0.1


@given(st.integers(0, 10**6), st.sampled_from(list(CASES)), st.integers(0, 2))
def test_statistics_do_not_depend_on_units_or_mixing(seed, case, lags):
    frame, rng = simulated(seed, 60), np.random.default_rng(seed)
    mixed = frame @ (np.eye(3) + 0.3 * rng.uniform(-1, 1, (3, 3))) * [1e-4, 1, 1e4] + (case != "none") * 5
    assert_allclose(ms.johansen(mixed, lags, case).trace, ms.johansen(frame, lags, case).trace, rtol=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_granger_decomposition_is_the_limit_of_the_forecast(case):
    frame = simulated()
    vecm = ms.johansen(frame, 2, case).vecm(1)
    granger, path, index = vecm.granger(), vecm.forecast(400), len(frame) + 399
    assert_allclose(path.diff().iloc[-1], granger.drift @ [1, index], atol=1e-8)
    term = {"restricted_constant": [1], "restricted_trend": [index]}.get(case, [])
    relation = np.append(path.iloc[-2], term) @ vecm.beta
    assert_allclose(relation, granger.relations[["mean", "mean_slope"]] @ [1, index], atol=1e-7)
    phi, response = vecm.var_form()[0], [np.zeros((3, 3))] * 2 + [np.eye(3)]
    for _ in range(400):
        response.append(sum(matrix @ response[-lag] for lag, matrix in enumerate(phi, 1)))
    assert_allclose(granger.loadings @ granger.common_trends.T, response[-1], atol=1e-8)


def test_gaps_cost_only_the_rows_that_touch_them():
    frame = simulated()
    frame.iloc[50] = np.nan
    assert ms.johansen(frame, lags=1).nobs == 198 - 3
    with pytest.warns(ms.MortssWarning, match="has gaps"):
        assert ms.cointegrate(frame).vecm.rank == 1


def test_pairs_of_ages_with_one_trend_cointegrate():
    frame = simulated()
    data = ms.Mortality.from_arrays(np.exp(frame / 50), np.full(frame.shape, 1e3), ages=[60, 61, 62], years=frame.index)
    p_values = ms.cointegration_between_ages(data)
    assert (
        p_values[0, 1]
        == p_values[1, 0]
        == pytest.approx(ms.johansen(frame[["x", "y"]], 0, "restricted_trend").trace_pvalues[0])
    )
    assert p_values[0, 1] < 0.001 < 0.05 < p_values[1, 2]


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (simulated(periods=7), "Too few periods"),
        (simulated().assign(w=1.0), "w does not vary"),
        (simulated().assign(w=lambda f: f.x + f.y), "exact combination"),
        (simulated().assign(w=range(200)), "fixed path"),
        (simulated().assign(w="text"), "table of numbers"),
        (simulated().drop(50), "49 is followed by 51"),
        (simulated().assign(w=[-np.inf, *range(199)]), "w is infinite in 0"),
    ],
)
def test_bad_series_are_refused(frame, message):
    with pytest.raises(ms.DataError, match=message):
        ms.johansen(frame)


@pytest.mark.parametrize(
    ("restrictions", "message"),
    [
        ({"beta": ["w"]}, "no time-varying factor 'w'"),
        ({"beta": [[1], [-1]]}, "has 2 rows"),
        ({"beta": ["x", "x"]}, "independent"),
        ({"rank": 2, "alpha": ["x"]}, "room for rank 1"),
        ({"rank": 1}, "restricts nothing"),
    ],
)
def test_bad_restrictions_are_refused(restrictions, message):
    with pytest.raises(ms.ModelError, match=message):
        ms.johansen(simulated()).test_restrictions(**restrictions)
