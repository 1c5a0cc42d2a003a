"""Whether a rise in deaths passes, lasts, or is an ordinary turn of the trend.

A rule proposes the years. The fit leaves each rise open: its states may fade or stay, so it bends no trend and sets no
size. At the fit's parameters each account of a rise then has a likelihood, which with the prior gives its probability.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from mortss.core.age_padding import AgePadding
from mortss.core.observation import Observed
from mortss.core.problem import Problem
from mortss.core.structure import Parts, Structure
from mortss.data.batch import Batch
from mortss.data.shocks import excess_by_year, first_years_of_rises, sizes_of_rises
from mortss.effects.shocks import ACCOUNTS, LASTS, OPEN, ORDINARY, PASSES, accounted
from mortss.forecast.origin import Scenarios
from mortss.inference.coordinates import parameters
from mortss.inference.initial import remembered
from mortss.inference.solution import Solution
from mortss.runtime.programs import Program
from mortss.runtime.trees import take
from mortss.statespace.arrays import Array, Params
from mortss.statespace.filter import filter_covariances, predictive_terms
from mortss.statespace.mode import Latent
from mortss.statespace.smoother import smooth_means
from mortss.statespace.system import Evidence

# The prior odds of a small rise against its passing. The rule picks the highest of many years, so most are ordinary.
ODDS_OF_LASTING, ODDS_OF_ORDINARY = 0.25, 16.0
# Wars and famines end, so above this size in logs both halve with each step.
LARGE_RISE, HALVING_STEP = 0.2, 0.1
# The chance that what is left of a passing rise is gone in a year: if it is small, and if it is as large as a war.
ENDS_AT_ONCE = 0.4, 0.75


class Rises(NamedTuple):
    """For a batch."""

    passes: NDArray  # (member, year): the probability that the year has a rise that passes
    lasts: NDArray  # the same for one that stays as a step in the trend
    accounts: NDArray  # (member, year): the likeliest, as `accounted` takes them
    starts: NDArray  # (member, year): whether a rise begins
    scenarios: Scenarios  # for the last rise


class _Filtered(NamedTuple):
    loglik: Array  # up to a constant
    factors: Array
    state: Array  # in the last year
    state_cov: Array


def has_proposed_rises(structure: Structure) -> bool:
    return any(getattr(effect, "proposed", False) for effect in structure.effects.members)


def weigh_rises(problem: Problem, solution: Solution, data: Batch) -> tuple[Rises, Solution]:
    """With the solution's factors and last state under the likeliest accounts.

    A rise before the years from which the parameters are estimated is taken as passing, as the rule saw it do.
    """
    params = parameters(problem.at(solution.transforms))
    proposed = data.shocks
    members, years = proposed.shape
    excess = proposed[:, None] * excess_by_year(data)
    sizes = sizes_of_rises(data, excess)
    starts = first_years_of_rises(proposed, excess[:, 0])
    # Each year belongs to the last rise that began by then. They are counted from 1.
    rise_of_year = starts.cumsum(axis=1)
    of_last = rise_of_year == rise_of_year[:, -1:]
    weighed = starts & (np.arange(years) >= remembered(problem)[0])

    def under_each_account(rows: NDArray, accounts: NDArray, changed: NDArray) -> _Filtered:
        """(row, account, ...), for those members with each account in the years that are `changed`."""
        each = np.where(changed[:, None], np.array(ACCOUNTS)[:, None], accounts[:, None]).reshape(-1, years)
        found = _filtered_at(problem, params, solution.latent, rows.repeat(len(ACCOUNTS)), each)
        return _Filtered(*(array.reshape(len(rows), len(ACCOUNTS), *array.shape[1:]) for array in found))

    chances = np.zeros((members, years, len(ACCOUNTS)))
    chances[..., PASSES] = 1
    # An earlier rise is weighed with the others left open, and the last with the others at their likeliest.
    member, first_year = np.nonzero(weighed & ~of_last)
    if len(member):
        of_rise = rise_of_year[member] == rise_of_year[member, first_year, None]
        tried = under_each_account(member, np.full(of_rise.shape, OPEN), of_rise)
        row, year = np.nonzero(of_rise)
        chances[member[row], year] = _chances(tried.loglik, of_rise * sizes[member])[row]
    every = np.arange(members)
    last = under_each_account(every, _likeliest(chances), of_last)
    row, year = np.nonzero(of_last & (weighed & of_last).any(axis=1, keepdims=True))
    chances[row, year] = _chances(last.loglik, of_last * sizes)[row]

    accounts = _likeliest(chances)
    best: _Filtered = take(last, (every, accounts[:, -1]))
    ends = np.interp(0.5 ** _halvings(of_last * sizes), (0, 1), ENDS_AT_ONCE[::-1])
    shock_states = _shock_states(params.effects, problem.factors.shape[2])
    scenarios = _scenarios(chances[:, -1], ends, last.state, best.state, shock_states)
    rises = Rises(proposed * chances[..., PASSES], proposed * chances[..., LASTS], accounts, starts, scenarios)
    return rises, solution._replace(
        factors=best.factors, state=solution.state._replace(mean=best.state, cov=best.state_cov)
    )


def _halvings(sizes: NDArray) -> NDArray:
    """For each rise, from its `sizes` by year."""
    return np.maximum(sizes.max(axis=1) - LARGE_RISE, 0) / HALVING_STEP


def _chances(loglik: NDArray, sizes: NDArray) -> NDArray:
    """(rise, account)."""
    log_odds = np.zeros(loglik.shape)
    log_odds[:, [LASTS, ORDINARY]] = np.log([ODDS_OF_LASTING, ODDS_OF_ORDINARY]) - np.log(2) * _halvings(sizes)[:, None]
    return softmax(loglik + log_odds, axis=-1)


def _likeliest(chances: NDArray) -> NDArray:
    """A rise that passes must be likelier than both the other accounts together."""
    otherwise = np.where(chances[..., LASTS] > chances[..., ORDINARY], LASTS, ORDINARY)
    return np.where(chances[..., PASSES] > 0.5, PASSES, otherwise)


def _shock_states(effects: Params, factors: int) -> slice:
    """The effects' factors come last, in the order of their names."""
    end = factors - sum(effect["loadings"].shape[2] for name, effect in effects.items() if name > "shock")
    return slice(end - effects["shock"]["loadings"].shape[2], end)


def _scenarios(chances: NDArray, ends: NDArray, states: NDArray, central: NDArray, shock_states: slice) -> Scenarios:
    """`chances` and `states` are by member and account. With the chance `ends`, a rise that passes does so at once."""
    ended = states[:, PASSES].copy()
    ended[:, shock_states] = 0
    chances = np.column_stack([chances, ends * chances[:, PASSES]])
    chances[:, PASSES] *= 1 - ends
    return Scenarios(chances, np.concatenate([states, ended[:, None]], axis=1) - central[:, None])


def _filtered_at(problem: Problem, params: Parts, latent: Latent, rows: NDArray, accounts: NDArray) -> _Filtered:
    """For the members in `rows`, each with its row of `accounts`."""
    padding = AgePadding.of(problem.structure.curve, problem.observed.grid)
    observed = problem.observed._replace(condensed=None, static_prior=None)
    params, observed, latent, years = take((params, observed, latent, problem.years), rows)
    params = params._replace(effects=accounted(params.effects, accounts))
    structure = Structure(*problem.structure.blocks)
    return _filtered.batch(structure, *padding.pad((params, observed)), latent, years, large=True)


@Program
def _filtered(structure: Structure, params: Parts, observed: Observed, latent: Latent, years: Array) -> _Filtered:
    """The data enter by their expansion at the fit. Every account gives about the same rates, so it serves them all."""
    emission, system = structure.form(params)
    expansion = structure.observation.expand(observed, emission.with_static(latent.static), latent.factors)
    evidence = Evidence(latent.factors, expansion.score, expansion.precision)
    covariances = filter_covariances(system, expansion.precision)
    states = smooth_means(system, covariances, evidence).states
    is_real = (jnp.arange(len(states)) < years)[:, None]
    factors = jnp.where(is_real, states[:, : latent.factors.shape[1]], latent.factors)
    loglik = predictive_terms(system, covariances, evidence).sum()
    return _Filtered(loglik, factors, states[years - 1], covariances.filtered[years - 1])
