"""The cointegration rank in one step: likelihoods by rank, and a bootstrap test."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import require_integer, require_probability, table_text
from mortss.core.problem import Problem
from mortss.core.structure import Structure, dimension
from mortss.data.batch import Batch
from mortss.data.layout import apart
from mortss.data.mortality import Mortality
from mortss.dynamics.vecm import VECM
from mortss.errors import DataError, ModelError, warn
from mortss.inference.conditional import parameters_at, predictors
from mortss.inference.initial import data_cautions
from mortss.inference.one_step import NO_START, SearchOptions
from mortss.inference.ranks import criteria, fit_ranks
from mortss.inference.solution import Status
from mortss.models.many import BYTES_A_CELL
from mortss.models.omissions import Omissions
from mortss.models.options import Options
from mortss.models.outcome import without_failures
from mortss.models.state_space import StateSpaceModel
from mortss.runtime.padding import pad_years
from mortss.runtime.pool import Work, each_result
from mortss.runtime.resources import Resources
from mortss.runtime.trees import take


@dataclass(frozen=True, eq=False, repr=False)
class RankTable:
    """table: by rank, loglik, n_params, aic, bic, converged, and `lr`, twice the gain at the next rank.
        `at_lower_rank` marks a rank whose best point is the fit of the one below, which it contains.

    With a bootstrap it also has `p_value` and `unconverged`, the replicates in which either fit fell short.
    `replicates` then has their statistics, and `rank` is the first that is not rejected; otherwise it is BIC's choice.
    """

    table: pd.DataFrame
    replicates: pd.DataFrame
    rank: int
    chosen_by: str

    def __repr__(self) -> str:
        shown = self.table.assign(**{name: self.table[name].map("{:.2f}".format) for name in ("loglik", "aic", "bic")})
        return f"{table_text(shown)}\nRank {self.rank}, by {self.chosen_by}"


def rank_table(
    model: StateSpaceModel,
    data: Mortality,
    *,
    bootstrap: int = 0,
    seed: int = 0,
    level: float = 0.05,
    starts: int | None = None,
) -> RankTable:
    """Fit `model`, whose dynamics are a VECM, at every rank in one step. The VECM's own rank is ignored.

    bootstrap: data sets to simulate from each null rank, each costing two fits. Testing stops at the first rank that
        is not rejected. Johansen's tables do not apply here, because the factors are estimated.
    starts: as in `fit`. With a bootstrap the default is 1, for the data and the replicates alike.
    level: of the tests, such as 0.05. seed: of the bootstrap.
    """
    require_integer("bootstrap", bootstrap, 0, 100_000)
    require_integer("seed", seed, 0, 2**63 - 1)
    require_probability("level", level)
    require_integer("starts", 1 if starts is None else starts, 1, 1000)
    search = SearchOptions(starts=starts or (1 if bootstrap else None))
    if not isinstance(getattr(model, "dynamics", None), VECM):
        raise ModelError("rank_table needs a model with VECM dynamics, such as ms.PFM(dynamics=ms.VECM('auto')).")
    if not isinstance(data, Mortality) or model._separately(data):
        raise DataError("rank_table takes the Mortality data of one population, or of several with a joint model.")
    open_rank = model._with(dynamics=replace(model.dynamics, rank="auto"))  # type: ignore[type-var]
    ranks = open_rank.dynamics._candidates(open_rank._structure(data).curve.factor_names)
    models = [model._with(dynamics=dynamics) for dynamics in ranks]
    (batch,) = models[-1]._groups(Batch.of(data), Options())
    structures = [ranked._structure_for(batch, Omissions()) for ranked in models]
    with Resources().alone():
        by_rank = fit_ranks(structures, batch, search)
    rows = []
    for problem, maxima in by_rank:
        (loglik,), (count,), (bic,) = criteria(problem, maxima)
        if np.isnan(loglik):
            raise DataError(NO_START)
        rows.append((loglik, count, 2 * (count - loglik), bic, maxima.solution.status[0] == Status.CONVERGED))
    table = pd.DataFrame(rows, columns=["loglik", "n_params", "aic", "bic", "converged"]).rename_axis("rank")
    # Stable dynamics keep a further relation's root just below 1. If it belongs at 1, the rank below is best.
    short = table["loglik"].cummax() - table["loglik"]
    table["loglik"] = table["loglik"].cummax()
    table[["aic", "bic"]] = table[["aic", "bic"]].sub(2 * short, axis=0)
    table["at_lower_rank"] = short > 0
    table["lr"] = -2 * table["loglik"].diff(-1)
    (cautions,) = data_cautions(structures[0].noise, batch)
    if not table["converged"].all():
        cautions.append("Not every rank converged.")
    for caution in cautions:
        warn(f"{data.name}: {caution}")
    if not bootstrap:
        return RankTable(table, pd.DataFrame(), int(table["bic"].idxmin()), "BIC")

    replicates, chosen = {}, len(by_rank) - 1
    table[["p_value", "unconverged"]] = np.nan
    for rank, rng in enumerate(np.random.default_rng(seed).spawn(chosen)):
        problem, maxima = by_rank[rank]
        null = problem.at(take(maxima.solution.transforms, [0]))
        replicate = partial(_replicates, structures[rank : rank + 2], null, batch, search)
        streams = np.array(rng.spawn(bootstrap), object)
        size = data.deaths.size
        work = Work(f"rank {rank}", replicate, streams.__getitem__, [range(bootstrap)], size, BYTES_A_CELL * size)
        replicates[rank] = np.empty(bootstrap)
        converged = np.empty(bootstrap, bool)
        for numbers, (ratios, both_converged) in each_result(work, Resources()):
            replicates[rank][numbers] = ratios
            converged[numbers] = both_converged
        # A replicate that could not be fitted is NaN, and counts against rejection.
        p_value = (1 + (~(replicates[rank] < table.loc[rank, "lr"])).sum()) / (1 + bootstrap)
        table.loc[rank, ["p_value", "unconverged"]] = p_value, bootstrap - converged.sum()
        if p_value > level:
            chosen = rank
            break
    if 1 / (1 + bootstrap) > level:
        warn(f"With bootstrap={bootstrap} no rank can be rejected at {level:g}.")
    return RankTable(table, pd.DataFrame(replicates), chosen, f"the bootstrap test at {100 * level:g}%")


def _replicates(
    pair: list[Structure], null: Problem, data: Batch, search: SearchOptions, streams: NDArray
) -> tuple[NDArray, NDArray]:
    """The likelihood ratios on data simulated from the null fit, and whether both fits of each converged."""
    ratios = np.full(len(streams), np.nan)
    converged = np.zeros(len(streams), bool)

    def compare(replicates: Batch) -> None:
        lower, higher = (take(maxima.solution, maxima.best) for _, maxima in fit_ranks(pair, replicates, search))
        rows = list(map(int, replicates.names))
        ratios[rows] = 2 * np.maximum(higher.loglik - lower.loglik, 0)
        converged[rows] = (lower.status == Status.CONVERGED) & (higher.status == Status.CONVERGED)

    copies = data.take(np.zeros(len(streams), int))
    deaths = _simulated_deaths(null, data, streams)
    without_failures(compare, replace(copies, names=list(map(str, range(len(streams)))), deaths=deaths))
    return ratios, converged


def _simulated_deaths(null: Problem, data: Batch, streams: NDArray) -> NDArray:
    """With the same exposures and missing cells. All are missing where an explosive path gives no deaths to draw."""
    structure = null.structure
    one = take(null, 0)
    params, form, _ = parameters_at(structure, one.transforms, np.zeros((1, dimension(one.transforms))))
    system = take(form.system, 0)
    cells = take(structure.noise.cells(data), 0)
    years = len(data.years)
    deaths = np.full((len(streams), *data.deaths.shape[1:]), np.nan)
    for row, rng in enumerate(streams):
        states = [system.initial_mean]
        for shock in rng.multivariate_normal(0 * system.drift, system.innovation_cov, years - 1):
            states.append(system.transition @ states[-1] + system.drift + shock)
        factors = pad_years(np.array(states)[:, : one.factors.shape[1]])
        predictor = predictors(structure.observation, form.emission, factors[None], one.observed.grid)[0, :years]
        with suppress(ValueError):
            deaths[row] = apart(structure.noise.simulate(rng, take(params.noise, 0), predictor, cells), data.labels)
    return np.where(data._seen, deaths, np.nan)
