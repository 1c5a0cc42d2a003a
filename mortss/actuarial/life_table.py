"""Life tables from rates that end in an open group. docs/life-tables.md states the conventions."""

import numpy as np
from numpy.typing import NDArray

from mortss.actuarial.closure import Schedule

RADIX = 100_000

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


def life_expectancy(schedule: Schedule, sex: str, age: int) -> NDArray:
    """Remaining years at the exact `age`, which starts a group."""
    remaining = 1 / schedule.rates[..., -1]
    for group in reversed(range(int(np.searchsorted(schedule.ages, age)), len(schedule.ages) - 1)):
        dying, lived = _fate(schedule, group, sex)
        remaining = dying * lived + (1 - dying) * (schedule.widths[group] + remaining)
    return remaining


def life_table(schedule: Schedule, sex: str, age: int) -> dict[str, NDArray]:
    """The usual columns, each (..., age), for the groups from `age` on."""
    first, last = int(np.searchsorted(schedule.ages, age)), schedule.rates[..., -1]
    fates = [np.broadcast_arrays(*_fate(schedule, group, sex)) for group in range(first, len(schedule.ages) - 1)]
    dying, lived = np.stack([*fates, (np.ones_like(last), 1 / last)], axis=-1)
    alive = RADIX * np.cumprod(np.concatenate([np.ones_like(dying[..., :1]), 1 - dying[..., :-1]], axis=-1), axis=-1)
    years = alive * (dying * lived + (1 - dying) * np.append(schedule.widths[first:-1], 0))
    return _columns(schedule.rates[..., first:], dying, lived, alive, years)


def central_rates(chances: NDArray, ages: NDArray, widths: NDArray, sex: str) -> NDArray:
    """The rates (..., age) of closed groups whose life table has these probabilities of death."""
    ages, widths = np.append(ages, ages[-1] + widths[-1]), np.append(widths, np.inf)
    rates = chances / widths[:-1] / (1 - chances / 2)
    uneven = np.flatnonzero((ages[:-1] == 0) | (widths[:-1] > 1)).tolist()  # the others' dead live half the year
    for _ in range(_INVERSIONS if uneven else 0):
        known = np.nan_to_num(rates[..., : uneven[-1] + 2])
        for group in uneven:
            lived, own = _years_lived_by_the_dying(known, ages, widths, group, sex), chances[..., group]
            rates[..., group] = own / (widths[group] - (widths[group] - lived) * own)
    return rates


def abridge(table: dict[str, NDArray], ages: NDArray) -> tuple[dict[str, NDArray], NDArray]:
    """The same lives in the groups 0, 1-4, 5-9 and so on, as far as the table's own groups allow."""
    cuts = np.flatnonzero((ages % 5 == 0) | (ages == 1) | (ages == ages[0]))
    alive, (deaths, years) = table["lx"][..., cuts], (np.add.reduceat(table[c], cuts, axis=-1) for c in ("dx", "Lx"))
    lived = (years - (alive - deaths) * np.append(np.diff(ages[cuts]), 0)) / deaths
    return _columns(deaths / years, deaths / alive, lived, alive, years), ages[cuts]


def along_lives(single: Schedule, age: int, starts: NDArray, cohort: bool, span: int | None = None) -> Schedule:
    """(..., start, age): the rates of those aged `age` in the years with index `starts`, for at most `span` years.

    `single` is (..., year, age) by single age. A cohort moves one year on with each year of age.
    """
    ages = np.arange(age, max(single.ages[-1], age) + 1)[:span]
    years = starts[:, None] + cohort * (ages - age)[None, :]
    columns = np.minimum(ages, single.ages[-1]) - single.ages[0]
    return Schedule(single.rates[..., years, columns[None, :]], ages, np.append(np.ones(len(ages) - 1), np.inf))


def probabilities(schedule: Schedule, sex: str) -> NDArray:
    """q at single ages, the last included."""
    chances = np.minimum(1 / (1 / schedule.rates + 0.5), 1)
    if schedule.ages[0] == 0:
        chances[..., 0] = _fate(schedule._replace(widths=np.ones(len(schedule.ages))), 0, sex)[0]
    return chances


def survival(schedule: Schedule, sex: str, years: int) -> NDArray:
    """The chance of living 0, 1, ... `years` more years, for single ages. The last age's rate goes on."""
    living = 1 - probabilities(schedule, sex)[..., np.minimum(np.arange(years), len(schedule.ages) - 1)]
    return np.cumprod(np.concatenate([np.ones_like(schedule.rates[..., :1]), living], axis=-1), axis=-1)


def rise_within(schedule: Schedule, group: int) -> NDArray:
    """The rise of log rates with each year of age in a closed group, from the closed groups beside it."""
    rates, ages, widths = schedule
    before = max(group - 1, 0)
    after = min(group + 1, np.isfinite(widths).sum() - 1)
    middles = ages + widths / 2
    rise = np.log((rates[..., after] + 1e-12) / (rates[..., before] + 1e-12))
    return np.clip(rise / max(middles[after] - middles[before], 1), 0, _STEEPEST_RISE)


def _columns(rates: NDArray, dying: NDArray, lived: NDArray, alive: NDArray, years: NDArray) -> dict[str, NDArray]:
    left = np.cumsum(years[..., ::-1], axis=-1)[..., ::-1]
    columns = rates, dying, lived, alive, alive * dying, years, left, left / alive
    return dict(zip(("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex"), columns, strict=True))


def _fate(schedule: Schedule, group: int, sex: str) -> tuple[NDArray, NDArray | float]:
    """The chance of dying in the group, and the years lived in it by those who do."""
    lived, width = _years_lived_by_the_dying(*schedule, group, sex), schedule.widths[group]
    return np.minimum(width / (1 / schedule.rates[..., group] + width - lived), 1), lived


def _years_lived_by_the_dying(rates: NDArray, ages: NDArray, widths: NDArray, group: int, sex: str) -> NDArray | float:
    age, width = ages[group], widths[group]
    if (age, width) == (0, 1) or (age, width, group) == (1, 4, 1):
        intercept, slope, high = (_TODDLERS if age else _INFANTS)[sex]
        return np.where(rates[..., 0] < _HIGH_INFANT_RATE, intercept + slope * rates[..., 0], high)
    if width == 1:
        return 0.5
    if age == 0:
        return 0.15 * width  # most of these deaths are those of infants
    # Greville: with a constant force the mean is 1/m - n/(exp(nm) - 1), and a force that rises with age offsets m.
    net = width * (rates[..., group] - rise_within(Schedule(rates, ages, widths), group))
    net = np.where(np.abs(net) < 1e-6, 1e-6, np.minimum(net, 700))
    return width * (1 / net - 1 / np.expm1(net))
