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


def test_the_scatter_has_the_gammas_quantiles_whatever_the_dispersion(x64):
    variances = np.array([[1e-6, 0.0199, 0.0201, 0.1, 0.5, 4.0]])
    shares = np.linspace(0.005, 0.995, 199)[:, None]
    found = unit_gamma(stats.norm.ppf(shares), variances)
    expected = stats.gamma.ppf(shares, 1 / variances, scale=variances)
    assert_allclose(found[:, :-1], expected[:, :-1], rtol=1e-3)
    assert_allclose(found[:, -1], expected[:, -1], rtol=0.02)  # whose lowest is 1e-9
    assert_array_equal(found[:, :2], unit_gamma(stats.norm.ppf(shares), variances[:, :2]))
