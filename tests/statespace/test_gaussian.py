"""Filter, smoother and sampler against the explicit joint normal."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mortss.statespace.filter import filter_covariances
from mortss.statespace.linalg import inverse, root
from mortss.statespace.sampler import sample_states
from mortss.statespace.smoother import smooth_covariances, smooth_means
from mortss.statespace.system import Evidence, System

from support import state_moments

YEARS, STATES, FACTORS = 7, 3, 2
seeds = st.integers(0, 10**6)


def random_problem(seed):
    """Singular innovations, a year without evidence, and a year whose evidence has rank one."""
    rng = np.random.default_rng(seed)
    shock, spread = rng.normal(size=(STATES, 1 + seed % STATES)), rng.normal(size=(STATES, STATES))
    system = System(
        np.eye(STATES) * 0.8 + 0.2 * rng.normal(size=(STATES, STATES)),
        rng.normal(size=STATES), shock @ shock.T, rng.normal(size=STATES), spread @ spread.T,
    )  # fmt: skip
    loadings = rng.normal(size=(YEARS, FACTORS, 4))
    loadings[2], loadings[4, :, 1:] = 0, 0
    score = np.einsum("tix,tx->ti", loadings, rng.normal(size=(YEARS, 4)))
    return system, Evidence(rng.normal(size=(YEARS, FACTORS)), score, loadings @ loadings.swapaxes(1, 2))


def dense(system, evidence):
    """The posterior mean and covariance of all states, and I + prior covariance @ precision."""
    mean, cov = state_moments(system, YEARS)
    pick = np.kron(np.eye(YEARS), np.eye(FACTORS, STATES))
    blocks = np.einsum("ts,tij->tisj", np.eye(YEARS), evidence.precision).reshape(len(pick), -1)
    core = np.eye(len(cov)) + cov @ pick.T @ blocks @ pick
    posterior = np.linalg.solve(core, cov)
    pull = pick.T @ (evidence.score.ravel() + blocks @ (evidence.centre.ravel() - pick @ mean))
    return mean + posterior @ pull, posterior, core


@jax.jit
def smooth(system, evidence):
    covariances = filter_covariances(system, evidence.precision)
    spread = smooth_covariances(system, covariances, evidence.precision)
    return covariances, smooth_means(system, covariances, evidence).states, spread.factor_cov


@given(seeds)
def test_smoother_equals_the_joint_normal(seed):
    system, evidence = random_problem(seed)
    with jax.enable_x64(True):
        covariances, states, factor_cov = jax.device_get(smooth(system, evidence))
    mean, cov, core = dense(system, evidence)
    assert_allclose(states.ravel(), mean, atol=1e-8)
    by_year = np.einsum("titj->tij", cov.reshape(YEARS, STATES, YEARS, STATES))
    assert_allclose(factor_cov, by_year[:, :FACTORS, :FACTORS], atol=1e-8)
    assert_allclose(covariances.log_determinant.sum(), np.linalg.slogdet(core)[1], rtol=1e-9)


def test_filter_knows_whether_indefinite_evidence_leaves_a_maximum(x64):
    verdicts = []
    for seed in range(60):
        system, evidence = random_problem(seed)
        evidence.precision[1] -= np.eye(FACTORS) * seed / 10
        verdicts.append(np.linalg.eigvals(dense(system, evidence)[2]).real.min() > 0)
        assert bool(smooth(system, evidence)[0].definite) == verdicts[-1]
    assert 10 < sum(verdicts) < 50


def test_sampler_draws_the_joint_posterior(x64):
    system, evidence = random_problem(1)
    count = 40_000
    draws = np.asarray(jax.jit(sample_states, static_argnums=3)(jax.random.key(0), system, evidence, count))
    mean, cov, _ = dense(system, evidence)
    sd = np.sqrt(np.diag(cov))
    assert np.abs((draws.reshape(count, -1).mean(axis=0) - mean) / sd).max() < 4 / np.sqrt(count)
    assert np.abs((np.cov(draws.reshape(count, -1).T) - cov) / np.outer(sd, sd)).max() < 0.03


@pytest.mark.parametrize("rank", [0, 2, 4])
def test_root_of_a_singular_matrix(x64, rank):
    factor = np.random.default_rng(rank).normal(size=(4, rank))
    found = np.asarray(root(factor @ factor.T))
    assert_allclose(found @ found.T, factor @ factor.T, atol=1e-12)


def test_inverse_pivots(x64):
    matrix = np.array([[0.0, 2, 1], [1, 0, 0], [3, 1, 0]])
    assert_allclose(inverse(matrix), np.linalg.inv(matrix), atol=1e-14)
