import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from mortss.runtime.programs import Program
from mortss.runtime.quantiles import quantiles_of

SHARES = 0.0, 0.025, 0.5, 0.975, 1.0
TIED = st.sampled_from([-1.0, -0.0, 0.0, 1.0, 2.5])
ANY_SIZE = st.floats(-(2.0**100), 2.0**100, width=32, allow_subnormal=False)

quantiles = Program(lambda values: quantiles_of(values, SHARES), double=False)


@given(arrays(np.float32, (3, 41), elements=TIED | ANY_SIZE))
def test_each_is_the_right_one_of_41_values_whatever_their_signs_sizes_and_ties(values):
    np.testing.assert_array_equal(quantiles(values), np.sort(values)[:, [0, 1, 20, 39, 40]])


@pytest.mark.parametrize("draws", [1, 2, 1000])
@pytest.mark.parametrize("decimals", [1, 6])
def test_between_two_values_they_are_numpys(draws, decimals):
    values = np.random.default_rng(0).normal(size=(4, 5, draws)).round(decimals).astype(np.float32)
    np.testing.assert_allclose(quantiles(values), np.moveaxis(np.quantile(values, SHARES, axis=-1), 0, -1), atol=1e-6)


def test_a_nan_of_either_sign_spoils_its_own_row_and_an_infinity_spares_the_middle():
    values = np.tile(np.arange(41, dtype=np.float32), (3, 1))
    values[:, -1] = np.nan, -np.nan, np.inf
    found = quantiles(values)
    assert np.isnan(found[:2]).all()
    assert found[2, 2] == 20
