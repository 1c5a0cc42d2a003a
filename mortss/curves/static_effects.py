"""A smooth curve's static effects: each age's lasting departure from the standard pattern, and each cohort's.

They are normal a priori, and the likelihood integrates them out. Both are straight lines between nodes. The vector
`static` holds the values at the nodes: those of the ages, then those of the cohorts from the oldest on.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray
from scipy.linalg import block_diag, eigh

from mortss.blocks.age_scale import correlations, matern, profile
from mortss.curves.ages import AgeGrid
from mortss.data.batch import Batch
from mortss.runtime.padding import padded_length
from mortss.runtime.trees import repeated
from mortss.statespace.arrays import Array, Params
from mortss.statespace.linalg import BLOCK

BY_AGE = ("age_node", "cohort_place", "cohort_weight")

# Priors, by age as in `profile`. benchmarks/tuning.py chose them, and they were then adjusted on the protocol.
ROUGHNESS = (0.1, 0.045, 0.018, 0.009, 0.006, 0.01, 0.002)  # of a node's own departure from the standard
COHORT_WEIGHT = (1.3, 0.35, 0.7, 1.55, 1.35, 0.47, 0.2)  # a steeper fall after 95 would make rates dip with age
COHORT_SD = (0.0058, 0.0072, 0.075)  # of an independent, a short and a smooth part
COHORT_LENGTHS = (8.2, 38.0)  # years of birth
SMOOTH_POWER = 0.25  # of cohort_size, for the smooth part: jagged cohorts say little about slow waves
SHAPE_SD, SHAPE_LENGTH = 0.3, 0.15  # of the smooth departure from the standard
# From this age on, what sets one age apart from the next is that ages were rounded, so the nodes are further apart.
_ADULT, _ADULT_SPACING = 25, 5
_WIDEST_SPACING = 10  # of the cohorts' nodes, which are as far apart as the age groups are wide
_WIDEST_AGES = 150  # more years than the ages of any data span
_COMING_COHORTS = 110  # after so many, the past says nothing of a cohort
# The time of a fit grows with the square of the nodes, so a node for each cohort is kept for the latest adults, on whom
# forecasts depend. The young have had few deaths, and earlier cohorts are dead.
_YOUNG, _LATEST_ADULTS, _WIDE_SPACING = 30, 80, 4


class StaticPrior(NamedTuple):
    """The effects are `root` times independent normal components, whose standard deviations the curve gives."""

    root: NDArray  # (node, component)
    inverse_root: NDArray
    log_determinant: NDArray  # of the root
    smooth_share: NDArray  # of each component's variance at sizes of 1, which comes from the cohorts' smooth part

    def precision(self, sizes: Array) -> Array:
        whitening = self.inverse_root / sizes[:, None]
        return whitening.T @ whitening


class Regressors(NamedTuple):
    """A cell's effect is the sum of its `weights` times the values at its `nodes`. Both are (year, age, 4)."""

    nodes: Array
    weights: Array

    def times(self, static: Array) -> Array:
        """(year, age)."""
        return (self.weights * static[self.nodes]).sum(axis=2)

    def sums(self, cells: Array, count: int) -> Array:
        """For each of `count` nodes, the sum of its regressor times the `cells`."""
        return jnp.zeros(count).at[self.nodes].add(self.weights * cells[..., None])

    def products(self, cells: Array, count: int) -> Array:
        """(node, node): the same for the products of two regressors."""
        pairs = count * self.nodes[..., None] + self.nodes[..., None, :]
        terms = (self.weights * cells[..., None])[..., None] * self.weights[..., None, :]
        return jnp.zeros(count**2).at[pairs].add(terms).reshape(count, count)

    def products_with(self, loadings: Array, cells: Array, count: int) -> Array:
        """(year, factor, node): the same for each year's products of a loading and a regressor."""

        def of_year(year: tuple[Array, Array]) -> Array:
            nodes, weights = year
            return jnp.zeros((count, loadings.shape[1])).at[nodes].add(weights[..., None] * loadings[:, None]).T

        return lax.map(of_year, (self.nodes, self.weights * cells[..., None]))


class Nodes(NamedTuple):
    ages: NDArray
    births: NDArray  # counted from the oldest cohort of the first year
    eras: int  # the years before those that are remembered have an age pattern of their own
    padded: int = 0  # the length of `static`

    @property
    def of_ages(self) -> int:
        return self.eras * len(self.ages)


def cohort_places(grid: AgeGrid) -> NDArray:
    """(member, age): how many years after the oldest group's each group's cohort was born."""
    ages = grid.mean_ages
    return np.round(ages[:, -1:] - ages)


def static_params(data: Batch, grid: AgeGrid, first_remembered: int) -> Params:
    """For a batch whose members have the same `cohort_places`. A node's number has a fraction between two nodes."""
    nodes = nodes_of(data, grid, first_remembered)
    born = np.arange(padded_length(len(data.years)) + _WIDEST_AGES + _COMING_COHORTS)
    shared = {
        "static": np.zeros(nodes.padded),
        "is_cohort": 1.0 * (np.arange(nodes.padded) >= nodes.of_ages),
        "age_node": _age_nodes(data.ages),
        "cohort_node": nodes.of_ages + np.interp(born, nodes.births, np.arange(len(nodes.births))),
        "distant_nodes": float(nodes.of_ages - len(nodes.ages)),
        "first_remembered": float(first_remembered),
    }
    by_member = {"cohort_place": cohort_places(grid), "cohort_weight": profile(COHORT_WEIGHT, grid.mean_ages)}
    return repeated(shared, len(data)) | by_member


def static_prior(data: Batch, grid: AgeGrid, first_remembered: int, size: float, shape_sd: float) -> StaticPrior:
    """For a batch. `size` multiplies all but the smooth departure from the standard, which the eras share."""
    nodes = nodes_of(data, grid, first_remembered)
    of_ages = pattern_cov(np.tile(nodes.ages, nodes.eras), size, shape_sd)
    rough, smooth = size**2 * _cohort_covs(nodes.births)
    # In this basis both parts have independent components, so each part can have a size of its own.
    smooth_share, basis = eigh(smooth, rough + smooth)
    unused = np.eye(nodes.padded - len(of_ages) - len(basis))
    root = block_diag(np.linalg.cholesky(of_ages), (rough + smooth) @ basis, unused)
    shares = np.pad(smooth_share.clip(0, 1), (len(of_ages), len(unused)))
    return repeated(StaticPrior(root, np.linalg.inv(root), np.linalg.slogdet(root)[1], shares), len(data))


def nodes_of(data: Batch, grid: AgeGrid, first_remembered: int) -> Nodes:
    """With room for those of the padded years and ages, so that data which share a program have as many."""
    years = len(data.years)
    span = cohort_places(grid)[0, 0]
    nodes = _nodes(data.ages, data.widths, years + span, first_remembered)

    more_years = padded_length(years) - years
    more_ages = padded_length(len(data.ages)) - len(data.ages) if grid.weights is None else 0
    ages = np.append(data.ages, data.ages[-1] + 1 + np.arange(more_ages))
    widths = np.append(data.widths, np.ones(more_ages))
    if first_remembered:
        first_remembered += more_years
    most = _nodes(ages, widths, years + more_years + span + more_ages, first_remembered)
    count = most.of_ages + max(len(most.births), len(nodes.births)) + 1  # a line from the last node needs one more
    return nodes._replace(padded=count + -count % BLOCK)


def _nodes(ages: NDArray, widths: NDArray, cohorts: float, first_remembered: int) -> Nodes:
    numbers = _age_nodes(ages)
    middles = ages + (np.minimum(widths, _WIDEST_SPACING) - 1) / 2
    node_ages = np.interp(np.arange(np.ceil(numbers[-1]) + 1), numbers, middles)

    spacing = min(float(np.median(widths)), _WIDEST_SPACING)
    wide = max(spacing, _WIDE_SPACING)
    births = [cohorts - 1]  # from the youngest back
    while births[-1] > first_remembered:
        age = middles[0] + births[0] - births[-1]  # in the last year
        is_latest_adult = _YOUNG - wide < age < _YOUNG - wide + _LATEST_ADULTS
        births.append(births[-1] - (spacing if is_latest_adult else wide))
    earlier = births[-1] - _ever_wider(births[-1], 3 * wide)[::-1]
    coming = births[0] + _ever_wider(_COMING_COHORTS, spacing)
    return Nodes(node_ages, np.concatenate([earlier, births[::-1], coming]), 2 if first_remembered else 1)


def _age_nodes(ages: NDArray) -> NDArray:
    steps = np.where(ages[:-1] < _ADULT, 1, np.minimum(np.diff(ages) / _ADULT_SPACING, 1))
    return np.append(0.0, steps.cumsum()).round(6)


def _ever_wider(reach: float, spacing: float) -> NDArray:
    """Distances that go as far as `reach`, in steps that grow."""
    distances = [0.0]
    while distances[-1] < reach:
        distances.append(distances[-1] + spacing + 3 * (len(distances) - 1))
    return np.array(distances[1:])


def pattern_cov(ages: NDArray, size: float, shape_sd: float) -> NDArray:
    return np.diag(size**2 * profile(ROUGHNESS, ages) ** 2) + shape_sd**2 * correlations(ages, SHAPE_LENGTH)


def _cohort_covs(births: NDArray) -> NDArray:
    """Of the rough and the smooth part. A node averages the independent parts of the cohorts that it stands for."""
    lag = np.abs(np.subtract.outer(births, births))
    independent, short, smooth = np.square(COHORT_SD)
    rough = np.diag(independent / np.gradient(births)) + short * np.exp(-lag / COHORT_LENGTHS[0])
    return np.stack([rough, smooth * matern(lag / COHORT_LENGTHS[1])])


def age_pattern(params: Params, static: Array) -> Array:
    """(age, ...): that of the years that are remembered. Any further axes of `static` ride along."""
    return _between_nodes(static, params["age_node"])


def cohort_effects(params: Params, static: Array, years: Array) -> Array:
    """(year, age, ...), in the `years` of those indices."""
    by_birth = _between_nodes(static, params["cohort_node"])
    weight = params["cohort_weight"].reshape(1, -1, *[1] * (static.ndim - 1))
    return weight * jnp.take(by_birth, _births(params, years), axis=0, mode="clip")


def regressors(params: Params, years: Array) -> Regressors:
    is_distant = years < params["first_remembered"]
    of_age = params["age_node"][None] + params["distant_nodes"] * is_distant[:, None]
    of_cohort = jnp.take(params["cohort_node"], _births(params, years), mode="clip")
    numbers = jnp.stack([of_age, of_age, of_cohort, of_cohort], axis=2)
    age_share = of_age % 1
    cohort_share = of_cohort % 1
    weight = params["cohort_weight"][None]
    weights = jnp.stack([1 - age_share, age_share, weight * (1 - cohort_share), weight * cohort_share], axis=2)
    return Regressors(numbers.astype(int) + np.array([[[0, 1, 0, 1]]]), weights)


def _births(params: Params, years: Array) -> Array:
    return (years[:, None] + params["cohort_place"][None]).astype(int)


def _between_nodes(static: Array, numbers: Array) -> Array:
    lower = numbers.astype(int)
    share = (numbers - lower).reshape(-1, *[1] * (static.ndim - 1))
    return (1 - share) * static[lower] + share * static[lower + 1]
