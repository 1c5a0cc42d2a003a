"""A forecast's improvements on another base table."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortss._words import require_integer
from mortss.actuarial import standard_tables as standard
from mortss.actuarial.endings import warn_of_doubtful_lives
from mortss.actuarial.questions import schedule_of
from mortss.actuarial.survivors import Younger
from mortss.errors import DataError, ModelError, warn


def rebased(basis: Any, base: Any, year: int) -> Any:
    """As `DeathRates.rebased` describes."""
    table = standard.base_table(base)
    trend = basis._trend_rates()
    first, last = trend["year"].values[[0, -1]].tolist()
    require_integer("year", year, 0, last)
    if year < first:
        raise ModelError(
            f"The base table's year, {year}, is before {first}, where these rates begin. Take the improvements "
            "from a fit that has that year, such as a scheme's reference."
        )
    whole_table = table
    table = table.sel(age=slice(int(trend["age"][0]), None))
    if not table.size:
        raise DataError(f"The base table ends below the first age of these rates, {int(trend['age'][0])}.")
    ages = table["age"].values
    sex = standard.sex_of(table) or basis._sex

    def unscaled_chances(rates: xr.DataArray) -> NDArray:
        (graduation,) = basis._graduations(rates)
        schedule = graduation.unscaled(schedule_of(rates))
        chances, known = standard.single_age_chances(schedule, graduation._replace(scaling=None))
        return chances[..., np.minimum(ages, known[-1]) - known[0]]

    ratio = table.values / unscaled_chances(trend.sel(year=[year]))[0]
    scaling = None
    if basis._scaling is not None:
        scaling = basis._scaling._replace(by_group=basis._scaling.by_age[ages])

    def change(rates: xr.DataArray) -> xr.DataArray:
        chances = np.where(table.values == 1, 1, np.minimum(unscaled_chances(rates) * ratio, 1))
        values, coords = standard.as_rates(chances, ages, sex)
        if scaling is not None:
            values *= scaling.by_group
        coords |= {str(dim): rates[dim].values for dim in rates.dims[:-1]}
        return xr.DataArray(values, coords, rates.dims, "rate")

    warn_of_doubtful_lives(basis)
    cautions = standard.disagreements(table, year, {"the improvements": basis._sex})
    for caution in cautions:
        warn(caution)
    # An earlier base table leaves no trace.
    adjustments = [name for name in basis.adjustments if not name.startswith("rebased")]
    adjustments.append(f"rebased on {table.attrs.get('title') or 'a base table'} in {year}")
    return basis._changed(
        change,
        cautions,
        adjustments=tuple(adjustments),
        _sex=sex,
        _scaling=scaling,
        _open_ages=(),
        _reference_ratios=None,
        _younger=_younger(whole_table.sel(age=slice(ages[0])), sex),
    )


def _younger(table: xr.DataArray, sex: str) -> Younger | None:
    """`table` ends at the first age of the rebased rates."""
    if table.size == 1 or not table.values[-1]:
        return None
    rates, _ = standard.as_rates(table.values, table["age"].values, sex)
    ratios = rates[:-1] / rates[-1]
    source = "the base table, with the improvements of the youngest age that was fitted,"
    return Younger(int(table["age"][0]), lambda years: np.tile(ratios, (len(years), 1)), source)
