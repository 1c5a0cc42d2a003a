"""Whether figures by age could be those of people, whatever their headings say."""

import numpy as np
from numpy.typing import NDArray

# As shares of `lowest_rates`. Below the first, all causes cannot be meant. Below the second, hardly any one cause is.
TOO_LOW, FAR_TOO_LOW = 0.2, 0.01
_FEWEST_EXPECTED = 30  # deaths, to judge by


def lowest_rates(ages: NDArray) -> NDArray:
    """About those of the longest-lived nations' women: 0.004 at 65 and 0.06 at 90."""
    return np.minimum(3e-5 + 3e-6 * np.exp(0.11 * np.asarray(ages, float)), 0.3)


def share_of_lowest(deaths: NDArray, exposures: NDArray, ages: NDArray) -> float:
    """The deaths over those at the lowest human rates; 1 if there are too few lives to tell."""
    known = np.isfinite(deaths + exposures + ages)
    expected = float((exposures * lowest_rates(ages))[known].sum())
    return float(deaths[known].sum()) / expected if expected >= _FEWEST_EXPECTED else 1.0


def rise_like_mortality(values: NDArray, ages: NDArray) -> bool:
    """Whether they grow by at least 3% with each year of adult age, in any unit."""
    used = (ages >= 30) & (ages <= 95) & (values > 0)
    if used.sum() < 3 or np.ptp(ages[used]) < 10:
        return False
    return bool(np.polyfit(ages[used], np.log(values[used]), 1)[0] > 0.03)


def likely_base(values: NDArray, ages: NDArray) -> int:
    """The 1,000 of rates that are per 1,000. Most tables are two to six times the lowest rates."""
    used = (ages >= 50) & (values > 0)
    used = used if used.any() else values > 0
    times = np.median(values[used] / lowest_rates(ages[used])) / 3 if used.any() else 1
    return int(10 ** max(round(np.log10(times)), 0))


def of_survival(values: NDArray, ages: NDArray) -> str | None:
    """ "survivors" or "survival", if these figures, in the order of age, are lx or px."""
    known = np.isfinite(values)
    values, ages = values[known], ages[known]
    if len(values) < 3 or values[0] <= 0:
        return None
    # A mistyped figure is let through, to be named later.
    never_rise = np.mean(np.diff(values) <= 0) > 0.95 and values[-1] < values[0]
    if never_rise and (is_radix(values[0]) or values[0] > 1):
        with np.errstate(all="ignore"):
            dying = 1 - values[1:] / values[:-1]
        is_a_line = np.isclose(np.diff(values), np.median(np.diff(values))).mean() > 0.5  # as a scale in per cent is
        if (is_radix(values[0]) or rise_like_mortality(dying, ages[:-1])) and (values[0] > 5 or not is_a_line):
            return "survivors"
    young = values[ages <= max(np.median(ages), ages[0])]
    if (values <= 1).all() and np.median(young) > 0.6 and rise_like_mortality(1 - values, ages):
        return "survival"
    return None


def off_a_power_of_ten(ratios: NDArray) -> float:
    """How far the ratios of two columns usually are from one power of ten, in powers. At 0 only their units differ."""
    powers = np.log10(ratios)
    return float(np.median(np.abs(powers - np.round(np.median(powers))))) if len(powers) else np.inf


def are_whole(values: NDArray) -> bool:
    return bool(np.nanmax(values % 1, initial=0) == 0)


def is_radix(value: float) -> bool:
    return value in (1, 1e3, 1e4, 1e5, 1e6, 1e7)
