"""The cointegration rank in one step: likelihoods by rank, and a bootstrap test."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from mortss._words import require_integer, require_probability, table_text
from mortss.data.layout import apart
from mortss.data.mortality import Mortality
from mortss.dynamics.base import Dynamics
from mortss.dynamics.vecm import VECM
from mortss.errors import DataError, ModelError, warn
from mortss.inference.conditional import parameters_at, predictors
from mortss.inference.estimate import Estimate
from mortss.inference.estimation import Search, climb_ranks
from mortss.inference.first_step import AS_A_START
from mortss.inference.start import Case, fit_curves, prepare
from mortss.models.many import BYTES_A_CELL
from mortss.models.state_space import StateSpaceModel
from mortss.runtime.batches import each, only, take
from mortss.runtime.padding import pad_years
from mortss.runtime.pool import Work, each_result
from mortss.runtime.resources import Resources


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
    search = Search(starts=starts or (1 if bootstrap else None))
    if not isinstance(getattr(model, "dynamics", None), VECM):
        raise ModelError("rank_table needs a model with VECM dynamics, such as ms.PFM(dynamics=ms.VECM('auto')).")
    if not isinstance(data, Mortality) or model._separately(data):
        raise DataError("rank_table takes the Mortality data of one population, or of several with a joint model.")
    case = model._with(dynamics=replace(model.dynamics, rank="auto"))._case(data)  # type: ignore[type-var]
    with Resources().alone():
        case, ranks = only(prepare([case], "one-step")), case.dynamics._candidates(case.curve.factor_names)
        solutions = [*map(only, climb_ranks([case], ranks, search))]
    rows = [(s.loglik, s.n_params, 2 * (s.n_params - s.loglik), s.bic, s.converged) for s in solutions]
    table = pd.DataFrame(rows, columns=["loglik", "n_params", "aic", "bic", "converged"]).rename_axis("rank")
    # Stable dynamics keep a further relation's root just below 1. If it belongs at 1, the rank below is best.
    short = table["loglik"].cummax() - table["loglik"]
    table["loglik"], table[["aic", "bic"]] = table["loglik"].cummax(), table[["aic", "bic"]].sub(2 * short, axis=0)
    table["at_lower_rank"] = short > 0
    table["lr"] = -2 * table["loglik"].diff(-1)
    for caution in [*case.cautions, *["Not every rank converged."] * (not table["converged"].all())]:
        warn(f"{data.name}: {caution}")
    if not bootstrap:
        return RankTable(table, pd.DataFrame(), int(table["bic"].idxmin()), "BIC")

    replicates, chosen = {}, len(solutions) - 1
    table[["p_value", "unconverged"]] = np.nan
    for rank, rng in enumerate(np.random.default_rng(seed).spawn(chosen)):
        replicate = partial(_replicates, ranks[rank : rank + 2], solutions[rank], search)
        size = case.cells.weight.size
        work = Work(
            f"rank {rank}", replicate, rng.spawn(bootstrap).__getitem__, range(bootstrap), size, BYTES_A_CELL * size
        )
        draws = [draw for _, draw in sorted(each_result(work, Resources()))]
        replicates[rank], converged = np.transpose(draws)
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
    pair: list[Dynamics], null: Estimate, search: Search, streams: list[np.random.Generator]
) -> list[tuple[float, bool]]:
    """The likelihood ratios on data simulated from the null fit, with the same exposures and missing cells."""
    case, data = null.case, null.case.data
    _, form, _ = parameters_at(case.structure, null.normal.transforms, np.zeros((1, len(null.normal.root))))
    system = take(form.system, 0)

    def simulated(rng: np.random.Generator) -> Case:
        states = [system.initial_mean]
        for shock in rng.multivariate_normal(0 * system.drift, system.innovation_cov, len(data.years) - 1):
            states.append(system.transition @ states[-1] + system.drift + shock)
        factors = pad_years(np.array(states)[:, : null.factors.shape[1]])
        predictor = predictors(case.structure.observation, form.emission, factors[None], case.grid)[0, : len(states)]
        deaths = apart(case.noise.simulate(rng, null.params.noise, predictor, case.cells), data)
        own = replace(data, deaths=data.deaths.copy(data=deaths.astype(float)).where(data.observed))
        return case._replace(data=own, cells=case.noise.cells(own))

    def ratio(lower: Estimate, higher: Estimate) -> tuple[float, bool]:
        return 2 * max(higher.loglik - lower.loglik, 0), lower.converged and higher.converged

    cases = each(simulated, streams)
    cases = each(lambda own, first: own._replace(first=first), cases, fit_curves(cases, AS_A_START))
    # An explosive path gives rates that can be neither drawn from nor fitted.
    found = each(ratio, *climb_ranks(cases, pair, search))
    return [(np.nan, False) if isinstance(own, Exception) else own for own in found]
