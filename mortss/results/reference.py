"""A reference fit's rates at another population's ages and years."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import listing, require_probability
from mortss.data.labels import age_label
from mortss.data.mortality import Mortality
from mortss.errors import DataError, ModelError
from mortss.forecast.paths import Paths, Request
from mortss.results.excess import shock_ratio


def age_weights(reference: Mortality, data: Mortality) -> NDArray:
    """(the reference's age, age): a group's rate is the mean of the reference's, by its recent exposures."""
    starts, ends = reference.ages[:, None], (reference.ages + reference.widths)[:, None]
    inside = (starts >= data.ages) & (ends <= data.ages + data.widths)
    inside |= (starts <= data.ages) & np.isinf(ends)  # the open group's rate holds at every age in it
    covered = np.where(inside, reference.widths[:, None], 0).sum(axis=0) >= data.widths
    covered |= np.isinf(data.widths) & (starts == data.ages).any(axis=0)
    if not covered.all():
        raise DataError(
            f"{data.name}: the reference's ages, {reference.age_labels[0]} to {reference.age_labels[-1]}, do not "
            f"make up {listing(np.array(data.age_labels)[~covered])}. Select or group the ages."
        )
    weights = inside * (np.nansum(reference.exposures.values[-10:], axis=0) + 1e-9)[:, None]
    return weights / weights.sum(axis=0)


def reference_rates(reference: Any, data: Mortality) -> NDArray:
    """(year, age): its fitted rates, and after its last year its central forecast."""
    rates, first = reference._record.rates, int(data.years[0] - reference.data.years[0])
    if first < 0:
        raise DataError(
            f"{data.name}: the reference starts in {reference.data.years[0]}, after these data. Select later years."
        )
    if (beyond := first + len(data.years) - len(rates)) > 0:
        rates = np.vstack([rates, reference._paths(Request(beyond, 1, 0))[0].central])
    weights = age_weights(reference.data, data)
    used = rates[first : first + len(data.years), weights.any(axis=1)]
    if len(gaps := data.years[np.isnan(used).any(axis=1)]):
        raise DataError(f"{data.name}: the reference has no fitted rates in {listing(gaps)}. Fit it in one step.")
    return used @ weights[weights.any(axis=1)]


def reference_paths(reference: Any, data: Mortality, request: Request) -> tuple[Paths, list[str]]:
    """For the years after `data`. With one seed they are the draws of the reference's own forecast."""
    lag, horizon = int(data.years[-1] - reference.data.years[-1]), request.horizon
    own = request._replace(horizon=max(horizon + lag, 1), jump_off="fitted", long_term_rate=None)
    paths, cautions = reference._paths(own)
    central, trend, drawn = (rates @ age_weights(reference.data, data) for rates in paths[:3])
    if lag > 0:
        # The difference was fitted against the central path, so it already holds what happened in those years.
        deaths = np.nan_to_num(data.deaths.values)
        shares = np.pad(deaths, [(max(lag - len(deaths), 0), 0), (0, 0)])[-lag:] / max(deaths.sum(), 1)
        drawn = drawn / np.exp((np.log(drawn[:, :lag] / central[:lag]) * shares).sum(axis=(1, 2), keepdims=True))
    if lag < 0:
        fitted = [own[lag:] @ age_weights(reference.data, data) for own in (reference._record.rates, reference._trend)]
        central, trend = np.vstack([fitted[0], central]), np.vstack([fitted[1], trend])
        drawn = np.concatenate([np.broadcast_to(fitted[0], (len(drawn), *fitted[0].shape)), drawn], axis=1)
    years = slice(max(lag, 0), max(lag, 0) + horizon)
    return Paths(central[years], trend[years], drawn[:, years], None), [f"The reference: {text}" for text in cautions]


def passing_ratio(fit: Any, names: tuple[str, ...]) -> NDArray:
    """(year, age): the fitted rates over those without the named effects, the reference's included."""
    ratio, reference = shock_ratio(fit, names), fit._record.reference
    if reference is None:
        return ratio
    rows = fit.data.years - reference.data.years[0]
    theirs = np.vstack([passing_ratio(reference, names), np.ones((1, len(reference.data.ages)))])
    return ratio * (theirs[np.minimum(rows, len(theirs) - 1)] @ age_weights(reference.data, fit.data))


def actual_over_expected(fit: Any, bands: int, level: float) -> pd.DataFrame:
    from scipy.stats import gamma

    require_probability("level", level)
    if fit._record.reference is None or fit.data.rates_only:
        raise ModelError("Actual over expected deaths need counts of deaths, fitted by ms.Relative or ms.Pooled.")
    data, rows = fit._fitted_data, {}
    tables = np.where(
        data._seen, [data.deaths.values, data.exposures.values * reference_rates(fit._record.reference, data)], 0
    ).sum(axis=1)
    for band in np.unique(data.ages // bands):
        own = data.ages // bands == band
        rows[age_label(data.ages[own][0], data.widths[own].sum())] = tables[:, own].sum(axis=1)
    table = pd.DataFrame(rows | {"total": tables.sum(axis=1)}, ["actual", "expected"]).T.rename_axis("ages")
    lower, upper = np.nan_to_num(gamma.ppf((1 - level) / 2, table.actual)), gamma.ppf((1 + level) / 2, table.actual + 1)
    return table.assign(ratio=table.actual / table.expected, lower=lower / table.expected, upper=upper / table.expected)
