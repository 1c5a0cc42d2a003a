"""Comparing posteriors by how well they predict each next year (Bürkner, Gabry and Vehtari, 2020)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import logsumexp

from mortss._words import require_integer, table_text
from mortss.core.observation import observe
from mortss.curves.base import Curve
from mortss.curves.cohort import WithCohort
from mortss.data.mortality import Mortality
from mortss.errors import ModelError
from mortss.evaluate.backtest import named_models
from mortss.forecast.origin import for_every_row
from mortss.inference.conditional import condition
from mortss.models.state_space import StateSpaceModel
from mortss.results.posterior import Posterior
from mortss.runtime.padding import pad_years
from mortss.runtime.progress import counting
from mortss.runtime.resources import Resources
from mortss.statespace.arrays import in_64_bits

_FEWEST_EFFECTIVE = 0.2  # share of the draws, below which the model is sampled again
_FURTHEST = 10  # years that one posterior is carried


@dataclass(frozen=True, eq=False, repr=False)
class LeaveFutureOut:
    """table: best first. `elpd` is the sum of the years' log predictive densities, `difference` that less the best
    model's, and `se` its standard error; `samplings` counts the posteriors drawn, and `converged` is for them all.
    by_year: each year's log predictive density.
    """

    table: pd.DataFrame
    by_year: pd.DataFrame

    def __repr__(self) -> str:
        return table_text(self.table.assign(elpd=self.table["elpd"].map("{:.1f}".format)))


@in_64_bits
def leave_future_out(
    models: Mapping[str, StateSpaceModel],
    data: Mortality,
    first_origin: int,
    *,
    method: str | None = None,
    **options: Any,
) -> LeaveFutureOut:
    """Score each year after `first_origin` by its density given only the years before it.

    A posterior is carried forward by importance weights, and drawn afresh once they leave too few effective draws.
    To compare ranks, give the same model with each. `method` and `options` are those of `model.sample`. By
    default the method is "laplace", but "nuts" for a VAR or a VECM of rank 1 or more, which are far from normal.
    """
    named_models(models)
    if unfit := [name for name in options if name in ("exclude_years", "shocks", "weights", "checkpoint")]:
        raise ModelError(f"leave_future_out takes no {unfit[0]}. Mark those cells as missing in the data.")
    for name, model in models.items():
        if (
            not isinstance(model, StateSpaceModel)
            or model._reference
            or _has_free_cohorts(model._structure(model._one_fit(data)).curve)
        ):
            raise ModelError(f"{name} gives no density for the next year's data. Compare it with ms.backtest.")
    noises = [model._structure(data).noise for model in models.values()]
    if len({noise.link if noise.quadratic else None for noise in noises}) > 1:
        raise ModelError("These densities are of different things: counts, log rates or logits. Use one kind of noise.")
    require_integer("first_origin", first_origin, int(data.years[0]) + 4, int(data.years[-1]) - 2)
    years, rows, scores = data.years[data.years > first_origin], {}, {}
    with counting("comparing", len(models) * len(years), options.pop("progress", True)) as advance:
        for name, model in models.items():
            found: list[float] = []
            converged, related = [], getattr(model._structure(data).process, "relations", 0)
            own_method = method or ("nuts" if related else "laplace")
            while len(found) < len(years):
                origin = first_origin + len(found)
                posterior = model.sample(data.select(years=(None, origin)), own_method, progress=False, **options)
                assert isinstance(posterior, Posterior)
                converged.append(posterior.converged)
                found += (new := _carried(_later_terms(posterior, data, origin)))
                advance(len(new))
            scores[name], rows[name] = found, (len(converged), all(converged))
    by_year = pd.DataFrame(scores, pd.Index(years, name="year"))
    gaps = by_year.sub(by_year[by_year.sum().idxmax()], axis=0)
    table = pd.DataFrame({"elpd": by_year.sum(), "difference": gaps.sum(), "se": gaps.std() * np.sqrt(len(years))})
    table = table.join(pd.DataFrame.from_dict(rows, "index", columns=["samplings", "converged"]))
    return LeaveFutureOut(table.sort_values("elpd", ascending=False).rename_axis("model"), by_year)


def _has_free_cohorts(curve: Curve) -> bool:
    return isinstance(curve, WithCohort) or isinstance(getattr(curve, "member", None), WithCohort)


def _later_terms(posterior: Posterior, data: Mortality, origin: int) -> NDArray:
    """(draw, year): the log-density of each year after the origin, given the draw's parameters and the years before."""
    ((observation, draws),) = posterior._members
    longer, (count, known, _) = (
        data.select(years=(None, min(origin + _FURTHEST, int(data.years[-1])))),
        draws.values.factors.shape,
    )
    start = pad_years(draws.values.factors.mean(axis=0)[np.minimum(np.arange(len(longer.years)), known - 1)])
    given = for_every_row((draws.values.form, start[None], np.zeros((1, 2), np.uint32)), count)
    with Resources().alone():
        found = condition(
            observation, observe(None, observation.noise.cells(longer), draws.grid), len(longer.years), *given
        )
    return np.nan_to_num(found.terms[:, known : len(longer.years)], nan=-np.inf)


def _carried(terms: NDArray) -> list[float]:
    found, log_weights = [], np.zeros(len(terms))
    for year in terms.T:
        found.append(float(logsumexp(log_weights + year) - logsumexp(log_weights)))
        log_weights += year
        if not np.exp(2 * logsumexp(log_weights) - logsumexp(2 * log_weights)) >= _FEWEST_EFFECTIVE * len(terms):
            break
    return found
