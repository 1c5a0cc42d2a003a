"""A forecast's first year beside the last year's observed rates: starting from those, and warning of a jump."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortss._words import counted
from mortss.data.batch import Batch
from mortss.data.layout import apart, side_by_side
from mortss.errors import ModelError
from mortss.noise.base import counts, positive_rates
from mortss.results.excess import suppressed_deaths
from mortss.results.record import Records

_SMALLEST_JUMP, _JUMP_SDS = 0.05, 4.0  # in logarithms; and beside the past years' changes, or the chance in counting
_PAST_CHANGES = 20


def observed_over_fitted(fit: Any) -> tuple[NDArray, list[str]]:
    """The factor for each age, and what the user must be told about it."""
    data, record = fit._fitted_data, fit._record
    rates = positive_rates(data)
    if (hidden := data._suppressed).any():  # the others alone would be the cells that happen to have many deaths
        rates[hidden] = suppressed_deaths(fit)[hidden] / data.exposures.values[hidden]
    used, hidden, deaths, ratio = (
        side_by_side(table)[-1]
        for table in (
            (data._seen & ~np.isnan(record.residuals)) | hidden,
            hidden,
            data.deaths.values,
            rates / record.rates,
        )
    )
    if not used.any():
        raise ModelError(f"jump_off='observed' needs the rates of {data.years[-1]}, which the fit did not use.")
    cautions = []
    if not used.all():
        cautions.append(f"{counted(int((~used).sum()), 'age')} without data in the last year: fitted rates used there.")
    if hidden.any():
        cautions.append(f"{counted(int(hidden.sum()), 'age')} suppressed in the last year: expected counts used there.")
    if zeros := int((used & (deaths == 0)).sum()):
        cautions.append(f"{counted(zeros, 'age')} without deaths in the last year: the jump-off counts 0.5 for each.")
    return np.where(used, ratio, 1), cautions


def jump_cautions(data: Batch, records: Records, first_year: NDArray) -> list[list[str]]:
    """For each member. `first_year` (member, age) are its central rates, with any populations side by side.

    They are judged by the deaths that they would give at the last year's exposures. The end of a shock is no jump.
    """
    cautions: list[list[str]] = [[] for _ in data.names]
    deaths, exposures, weight = (cells[..., -1 - _PAST_CHANGES :, :] for cells in counts(data))
    used = (weight > 0) & ~np.isnan(records.residuals[..., -1 - _PAST_CHANGES :, :])
    observed = (used * deaths)[..., -1, :].sum(axis=-1)
    rates = np.nan_to_num(apart(first_year[:, None], data.labels))
    forecast = (used * exposures * rates)[..., -1, :].sum(axis=-1)
    usual, scatter = _past_changes(deaths, exposures, used)
    if not data.rates_only:
        scatter = np.maximum(scatter, 1 / np.sqrt(np.maximum(observed, 1e-9)))
    jump = np.log((forecast + 1e-300) / (observed + 1e-300))
    jumps = np.minimum(np.abs(jump), np.abs(jump - usual)) > np.maximum(_JUMP_SDS * scatter, _SMALLEST_JUMP)
    last = int(data.years[-1])
    their_shocks = () if records.reference is None else records.reference.shocks
    for place in map(tuple, np.argwhere(jumps)):
        if last in (*records.shock_years[place[0]], *their_shocks):
            continue
        subject = f"The forecast of {data.populations[place[1]]}" if data.populations else "The forecast"
        change = np.expm1(jump[place])
        cautions[place[0]].append(
            f"{subject} jumps: death rates in {last + 1} are {abs(change):.0%} {'above' if change > 0 else 'below'} "
            f"those observed in {last}, far more than they move in a year. Check the data of {last}. If they are right "
            "and no shock, the model does not follow them: try jump_off='observed', or another model."
        )
    return cautions


def _past_changes(deaths: NDArray, exposures: NDArray, used: NDArray) -> tuple[NDArray, NDArray]:
    """The median of the yearly changes in the standardised log rate, and their robust standard deviation."""
    both = used[..., 1:, :] & used[..., :-1, :]
    shared = both / (exposures[..., 1:, :] + exposures[..., :-1, :])
    later = (shared * deaths[..., 1:, :] * exposures[..., :-1, :]).sum(axis=-1)
    earlier = (shared * deaths[..., :-1, :] * exposures[..., 1:, :]).sum(axis=-1)
    changes = np.ma.log(np.ma.divide(later, earlier))
    if not changes.size:
        return np.zeros(changes.shape[:-1]), np.zeros(changes.shape[:-1])
    usual = np.ma.median(changes, axis=-1, keepdims=True)
    return usual[..., 0].filled(0), 1.4826 * np.ma.median(abs(changes - usual), axis=-1).filled(0)
