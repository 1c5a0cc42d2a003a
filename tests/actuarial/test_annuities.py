import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mortss as ms

from support import danish_fit, known_rates


def constant(rate):
    return known_rates(np.full((60, 56), rate), range(65, 121))


@given(
    st.floats(0.01, 0.2),
    st.floats(0, 0.1),
    st.integers(0, 70),
    st.integers(1, 70),
    st.sampled_from(["period", "cohort"]),
)
def test_constant_mortality_gives_the_closed_forms(rate, interest, deferred, term, kind):
    history, ratio = constant(rate), (2 - rate) / (2 + rate) / (1 + interest)

    def value(**contract):
        return history.annuity(65, interest, year=2000, kind=kind, central=True, **contract).item()

    assert value() == pytest.approx(1 / (1 - ratio))
    assert value(timing="immediate") == pytest.approx(ratio / (1 - ratio))
    assert value(deferred=deferred) == pytest.approx(ratio**deferred / (1 - ratio))
    assert value(deferred=deferred, term=term) == pytest.approx(ratio**deferred * (1 - ratio**term) / (1 - ratio))


@pytest.mark.parametrize("curve", [[0.01, 0.02, 0.03], {1: 0.01, 3: 0.03}])
def test_a_yield_curve_discounts_each_payment_at_its_own_rate(curve):
    expected = sum(((1.9 / 2.1) / (1 + min(0.01 * term, 0.03))) ** term for term in range(600))
    assert constant(0.1).annuity(65, curve, year=2000, central=True) == pytest.approx(expected)


def test_each_draw_has_its_value():
    forecast = danish_fit(ms.CBD()).forecast(10, 200)
    values, alive = forecast.annuity(age=65, interest=0.02), forecast.survival(65)
    assert values.dims == ("draw",) and values.quantile(0.995) > forecast.annuity(central=True) > values.quantile(0.05)
    assert values.values == pytest.approx((alive * 1.02 ** -(alive.age - 65.0)).sum("age").values, abs=1e-4)


@pytest.mark.parametrize(
    "contract", [{"interest": 2}, {"interest": "low"}, {"term": 0}, {"timing": "late"}, {"year": 1900}]
)
def test_senseless_contracts_are_refused(contract):
    with pytest.raises(ms.ModelError, match=next(iter(contract))):
        constant(0.1).annuity(**contract)
