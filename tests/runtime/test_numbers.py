import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mortss.noise.gamma import unit_gamma
from mortss.runtime.numbers import Numbers, key_of, normal_quantile


def normal(rows, columns, draws, seed=0, name="a", purpose=0):
    return np.asarray(Numbers(key_of(seed, name), np.asarray(draws)).part(purpose).normal(rows, columns), float)


@pytest.mark.parametrize("double", [False, True])
def test_the_normal_quantile_is_scipys_and_rises_to_both_ends(double):
    signed = np.concatenate([np.linspace(0, 0.999, 2000), 1 - np.arange(8001, 0, -2) * 2.0**-24])
    with jax.enable_x64(double):
        found = np.asarray(normal_quantile(np.stack([signed, -signed])))
    assert_allclose(found[0], stats.norm.ppf((1 + signed) / 2), atol=1e-3)
    assert_array_equal(found[1], -found[0])
    assert (np.diff(found[0]) > 0).all()


@given(st.integers(0, 2**63 - 1), st.integers(0, 5))
def test_a_number_depends_on_its_address_alone(seed, draw):
    assert_array_equal(normal(3, 2, [draw], seed), normal(4, 3, range(6), seed)[:3, :2, [draw]])


def test_numbers_are_normal_and_independent_between_cells_draws_purposes_names_and_seeds():
    others = [{}, {"purpose": 1}, {"name": "b"}, {"seed": 1}]
    tables = np.stack([normal(16, 16, range(1024), **other) for other in others]).reshape(1024, 1024)
    assert stats.kstest(tables.ravel(), "norm").pvalue > 0.01
    assert (np.abs(tables) > 3).mean() == pytest.approx(2 * stats.norm.sf(3), rel=0.06)
    for values in tables, tables.T, np.abs(tables), np.abs(tables.T):  # sizes too may be tied, where signs are not
        scores = np.corrcoef(values)[np.triu_indices(1024, 1)] * np.sqrt(1023)
        assert abs(scores.mean()) < 0.01 and abs(scores.std() - 1) < 0.01 and np.abs(scores).max() < 6


@pytest.mark.parametrize("variance", [1e-6, 0.0199, 0.0201, 0.5, 4.0])
def test_the_scatter_is_gamma_whatever_the_dispersion(variance, x64):
    found = unit_gamma(Numbers(key_of(0), np.arange(500)), np.full((1, 1, 500), variance), 20, 20)
    assert stats.kstest(np.ravel(found), stats.gamma(1 / variance, scale=variance).cdf).pvalue > 0.01


def test_a_draws_scatter_does_not_depend_on_the_dispersion_of_others(x64):
    def scatter(variances):
        return unit_gamma(Numbers(key_of(0), np.arange(2)), np.array([[variances]]), 20, 20)

    assert_array_equal(scatter([0.01, 3.0])[..., 0], scatter([0.01, 0.01])[..., 0])
    assert_array_equal(scatter([0.01, 3.0])[..., 1], scatter([9.0, 3.0])[..., 1])
