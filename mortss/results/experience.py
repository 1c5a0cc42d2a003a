"""Actual deaths over those expected at a reference's rates, by lives and by amounts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import require_probability
from mortss.data.labels import age_label
from mortss.data.mortality import Mortality
from mortss.errors import ModelError
from mortss.results.excess import suppressed_deaths
from mortss.results.reference import reference_rates

_AMOUNTS = ["amounts_actual", "amounts_expected", "amounts_squares"]
_ALL_AGES = 200  # years


def amounts_of(data: Mortality, reference: Any) -> list[float] | None:
    """A record's extra "amounts": the pensions of those who died, those expected to cease, and their expected squares.

    They are totals, since those of one age could tell one person's pension.
    """
    if data._amounts is None or data.name not in data._amounts.cells:
        return None
    years, ages, cells = data._amounts
    in_group = (ages[:, None] >= data.ages) & (ages[:, None] < data.ages + data.widths)
    deaths, exposures, squares = cells[data.name][:, data.years - years[0]] @ in_group * data._seen
    rates = reference_rates(reference, data)
    return [float(deaths.sum()), float((exposures * rates).sum()), float((squares * rates).sum())]


def by_age(fit: Any, years_of_age: int, level: float) -> pd.DataFrame:
    """As `Fit.actual_over_expected` describes."""
    return _with_ratios(_sums_by_age(fit, years_of_age), level)


def by_population(fits: Mapping[str, Any], level: float) -> pd.DataFrame:
    """As `Fits.actual_over_expected` describes."""
    totals = pd.DataFrame({name: _sums_by_age(fit, _ALL_AGES).loc["total"] for name, fit in fits.items()}).T
    sexes = pd.Series({name: fit.data.sex for name, fit in fits.items()})
    sums = {}
    if 1 < sexes.nunique() < len(sexes):
        sums = {f"all {sex}": totals[sexes == sex].sum(skipna=False) for sex in sexes.unique()}
    sums["total"] = totals.sum(skipna=False)
    return _with_ratios(pd.concat([totals, pd.DataFrame(sums).T]).rename_axis("population"), level)


def _sums_by_age(fit: Any, years_of_age: int) -> pd.DataFrame:
    if fit.reference is None or fit.data.rates_only:
        raise ModelError("Actual over expected deaths need counts of deaths, fitted by ms.Relative or ms.Pooled.")
    data = fit._fitted_data
    suppressed = suppressed_deaths(fit)
    expected = data.exposures.values * reference_rates(fit.reference, data)
    cells = {
        "actual": np.where(data._seen, data.deaths.values, suppressed),
        "expected": np.where(data._seen | data._suppressed, expected, 0),
        "suppressed": suppressed,
    }
    by_group = pd.DataFrame({name: values.sum(axis=0) for name, values in cells.items()})
    rows = {}
    for group in np.unique(data.ages // years_of_age):
        inside = data.ages // years_of_age == group
        rows[age_label(data.ages[inside][0], data.widths[inside].sum())] = by_group[inside].sum()
    sums = pd.DataFrame(rows | {"total": by_group.sum()}).T.rename_axis("ages")
    if amounts := fit._record.extras.get("amounts"):
        sums.loc["total", _AMOUNTS] = amounts
    return sums


def _with_ratios(sums: pd.DataFrame, level: float) -> pd.DataFrame:
    require_probability("level", level)
    table = _ratios(sums["actual"], sums["expected"], 1.0, level)
    if sums["suppressed"].any():
        table["suppressed"] = sums["suppressed"]
    if _AMOUNTS[0] not in sums:
        return table
    # A sum of unequal pensions has the mean and variance of a Poisson count of equal ones, each of this size.
    actual, expected, squares = (sums[name] for name in _AMOUNTS)
    return table.join(_ratios(actual, expected, squares / expected, level).add_prefix("amounts_"))


def _ratios(actual: pd.Series, expected: pd.Series, unit: Any, level: float) -> pd.DataFrame:
    """With Poisson's exact limits, for a count of so many `unit`s."""
    from scipy.stats import gamma

    count = actual / unit
    lower: NDArray = np.where(count == 0, 0, gamma.ppf((1 - level) / 2, count))
    upper: NDArray = gamma.ppf((1 + level) / 2, count + 1)
    ratios = {"ratio": actual, "lower": lower * unit, "upper": upper * unit}
    return pd.DataFrame(
        {"actual": actual, "expected": expected}
        | {name: top / expected.where(expected > 0) for name, top in ratios.items()}
    )
