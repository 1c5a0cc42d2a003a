"""Life tables from rates that end in an open group. docs/life-tables.md states the conventions.

The rates are NumPy's arrays, or JAX's inside a compiled program. The ages and widths are always NumPy's.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortss._arrays import namespace
from mortss.actuarial.closure import Schedule

RADIX = 100_000
COLUMNS = ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex")

# Coale and Demeny: years lived in the group by those who die in it, as (intercept, slope on m0, value if m0 is high).
_HIGH_INFANT_RATE = 0.107
_INFANTS = {"female": (0.053, 2.8, 0.35), "male": (0.045, 2.684, 0.33), "total": (0.049, 2.742, 0.34)}
_TODDLERS = {
    "female": (1.522, -1.518, 1.361),
    "male": (1.651, -2.816, 1.352),
    "total": (1.5865, -2.167, 1.3565),
}
_INVERSIONS = 40  # steps of a fixed-point iteration
_STEEPEST_RISE = 0.15  # of log rates per year of age; more is noise


def life_expectancy(schedule: Schedule, sex: str, age: int) -> Any:
    """Remaining years at the exact `age`, which starts a group."""
    first = int(np.searchsorted(schedule.ages, age))
    by_age = _by_age(schedule)
    dying, lived = _fates(by_age, sex, first)
    surviving = 1 - dying
    years = dying * lived + surviving * schedule.widths[first:-1, None]
    return _like(schedule, _years_left(years, surviving, 1 / by_age.rates[-1:]))[..., 0]


def _years_left(years: Any, surviving: Any, after: Any) -> Any:
    """For one who starts the first of some groups (group, table), with the years that are left `after` them.

    `years` are lived in a group by one who starts it. Neighbours are joined in pairs, which keeps compiled code short.
    """
    while len(years):
        if len(years) % 2:
            after = years[-1:] + surviving[-1:] * after
        years = years[:-1:2] + surviving[:-1:2] * years[1::2]
        surviving = surviving[:-1:2] * surviving[1::2]
    return after


def life_table(schedule: Schedule, sex: str, age: int) -> dict[str, NDArray]:
    """The usual columns, each (..., age), for the groups from `age` on."""
    first = int(np.searchsorted(schedule.ages, age))
    last = schedule.rates[..., -1:]
    dying, lived = (_like(schedule, part) for part in np.broadcast_arrays(*_fates(_by_age(schedule), sex, first)))
    alive = RADIX * _running_product(1 - dying)
    dying = np.concatenate([dying, np.ones_like(last)], axis=-1)
    lived = np.concatenate([lived, 1 / last], axis=-1)
    years = alive * (dying * lived + (1 - dying) * np.append(schedule.widths[first:-1], 0))
    return _columns(schedule.rates[..., first:], dying, lived, alive, years)


def central_rates(chances: NDArray, ages: NDArray, widths: NDArray, sex: str) -> NDArray:
    """The rates (..., age) of closed groups whose life table has these probabilities of death."""
    rates = chances / widths / (1 - chances / 2)
    uneven = np.flatnonzero((ages == 0) | (widths > 1))  # the others' dead live half the year
    if not len(uneven):
        return rates
    used = slice(uneven[-1] + 2)
    dying = chances[..., uneven]
    for _ in range(_INVERSIONS):
        known = Schedule(np.nan_to_num(rates[..., used]), ages[used], widths[used])
        lived = _years_lived_by_the_dying(_by_age(known), sex, uneven)
        lived = _like(known, np.broadcast_to(lived, (len(uneven), rates[..., 0].size)))
        rates[..., uneven] = dying / (widths[uneven] - (widths[uneven] - lived) * dying)
    return rates


def abridged_rows(ages: NDArray) -> NDArray:
    """The indices that start the groups 0, 1-4, 5-9 and so on, as far as these ages allow."""
    return np.flatnonzero((ages % 5 == 0) | (ages == 1) | (ages == ages[0]))


def abridge(table: dict[str, NDArray], ages: NDArray) -> dict[str, NDArray]:
    """The same lives in those groups."""
    cuts = abridged_rows(ages)
    alive, (deaths, years) = table["lx"][..., cuts], (np.add.reduceat(table[c], cuts, axis=-1) for c in ("dx", "Lx"))
    lived = (years - (alive - deaths) * np.append(np.diff(ages[cuts]), 0)) / deaths
    return _columns(deaths / years, deaths / alive, lived, alive, years)


def by_single_age(rates: Any, ages: NDArray) -> Schedule:
    """The last age is open."""
    return Schedule(rates, ages, np.append(np.ones(len(ages) - 1), np.inf))


def probabilities(schedule: Schedule, sex: str) -> Any:
    """q at single ages, the last included."""
    dying, _ = _fates(_by_age(schedule)._replace(widths=np.ones(len(schedule.ages))), sex, 0)
    return _like(schedule, dying)


def survival(schedule: Schedule, sex: str, years: int) -> Any:
    """The chance of living 0, 1, ... `years` more years, for single ages. The last age's rate goes on."""
    ages = np.minimum(np.arange(years), len(schedule.ages) - 1)
    return _running_product(1 - probabilities(schedule, sex)[..., ages])


def rise_within(schedule: Schedule, groups: NDArray, rates_of: Callable[[NDArray], Any]) -> Any:
    """The rise of log rates with each year of age in closed `groups`, from the closed groups beside them."""
    before = np.maximum(groups - 1, 0)
    after = np.minimum(groups + 1, np.isfinite(schedule.widths).sum() - 1)
    middles = schedule.ages + schedule.widths / 2
    ratio = (rates_of(after) + 1e-12) / (rates_of(before) + 1e-12)
    xp = namespace(ratio)
    return xp.clip(xp.log(ratio) / np.maximum(middles[after] - middles[before], 1), 0, _STEEPEST_RISE)


def _by_age(schedule: Schedule) -> Schedule:
    """With the rates as (age, table). Life tables go through the ages one by one, so each age's are kept together."""
    return schedule._replace(rates=schedule.rates.T.ravel().reshape(len(schedule.ages), -1))


def _like(schedule: Schedule, by_age: Any) -> Any:
    """From (age, table), back to the schedule's (..., age)."""
    return by_age.reshape(len(by_age), *schedule.rates.T.shape[1:]).T


def _mean_time_of_death(force: Any) -> Any:
    """As a share of a group's width, for those who die in it. `force` is constant, and for the whole width."""
    xp = namespace(force)
    small = xp.abs(force) < 0.1  # the two terms then cancel, and their series is good to 1e-13
    large = xp.where(small, 1, xp.minimum(force, 80))
    series = 1 / 2 - force * (1 / 12 - force**2 * (1 / 720 - force**2 * (1 / 30240)))
    return xp.where(small, series, 1 / xp.where(small, 1, force) - 1 / (xp.exp(large) - 1))


def _running_product(values: Any) -> Any:
    """Along the last axis, beginning with 1."""
    xp = namespace(values)
    return xp.cumprod(xp.concatenate([xp.ones((*values.shape[:-1], 1)), values], axis=-1), axis=-1)


def _columns(rates: NDArray, dying: NDArray, lived: NDArray, alive: NDArray, years: NDArray) -> dict[str, NDArray]:
    left = np.cumsum(years[..., ::-1], axis=-1)[..., ::-1]
    columns = rates, dying, lived, alive, alive * dying, years, left, left / alive
    return dict(zip(COLUMNS, columns, strict=True))


def _fates(by_age: Schedule, sex: str, first: int) -> tuple[Any, Any]:
    """For the closed groups from the `first`: the chance of dying in each, and the years that the dying live in it."""
    end = int(np.isfinite(by_age.widths).sum())
    widths = by_age.widths[first:end, None]
    lived = _years_lived_by_the_dying(by_age, sex, np.arange(first, end))
    dying = widths / (1 / by_age.rates[first:end] + widths - lived)
    return namespace(dying).minimum(dying, 1), lived


def _years_lived_by_the_dying(by_age: Schedule, sex: str, groups: NDArray) -> Any:
    """It broadcasts to (group, table)."""
    rates = by_age.rates
    xp = namespace(rates)
    column = groups[:, None]
    ages = by_age.ages[column]
    widths = by_age.widths[column]
    lived = np.where(ages == 0, 0.15, 0.5) * widths  # in a wide first group most of the deaths are those of infants
    if (wide := (widths > 1) & (ages > 0)).any():
        # Greville: a force that rises with age offsets the group's rate.
        net = widths * (rates[groups] - rise_within(by_age, column, lambda others: rates[others[:, 0]]))
        lived = xp.where(wide, widths * _mean_time_of_death(net), lived)
    infants = (ages == 0) & (widths == 1)
    toddlers = (ages == 1) & (widths == 4) & (column == 1)
    for children, (intercept, slope, high) in (infants, _INFANTS[sex]), (toddlers, _TODDLERS[sex]):
        if children.any():
            by_rule = xp.where(rates[:1] < _HIGH_INFANT_RATE, intercept + slope * rates[:1], high)
            lived = xp.where(children, by_rule, lived)
    return lived
