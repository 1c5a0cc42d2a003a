import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from mortss.runtime.programs import Program, compile_options
from mortss.runtime.quantiles import quantiles_of
from mortss.runtime.resources import Plan, following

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


def test_a_nan_of_either_sign_spoils_its_own_row_and_an_infinity_spares_the_other_ranks():
    values = np.tile(np.arange(41, dtype=np.float32), (3, 1))
    values[:, -1] = np.nan, -np.nan, np.inf
    found = quantiles(values)
    assert np.isnan(found[:2]).all()
    assert found[2].tolist() == [0, 1, 20, 39, np.inf]


def test_members_side_by_side_each_get_their_own():
    values = np.random.default_rng(0).normal(size=(4, 3, 41)).astype(np.float32)
    values[0] = 1  # its search ends first
    with following(Plan(tuple(jax.local_devices(backend="cpu")[:1]), threads=1, widths=(4,))):
        found = quantiles.batch(values)
    np.testing.assert_array_equal(found, np.sort(values)[..., [0, 1, 20, 39, 40]])


def test_the_search_needs_about_one_copy_of_the_values_however_many_shares_there_are():
    values = np.zeros((600, 1000), np.float32)
    options = compile_options(jax.local_devices(backend="cpu")[0])
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        compiled = jax.jit(quantiles.function).lower(values).compile(options)
    assert compiled.memory_analysis().temp_size_in_bytes < 1.5 * values.nbytes
