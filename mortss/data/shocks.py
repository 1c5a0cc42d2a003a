"""Years whose deaths stand far above the trend."""

import numpy as np

from mortss.data.layout import side_by_side
from mortss.data.mortality import Mortality

_THRESHOLD = 4.5  # robust standard deviations of the yearly changes
_SMALLEST = 0.05  # of the log rate
_LONGEST = 6  # years; what lasts longer is a new level
_FEWEST_YEARS = 15


def suspected_shocks(data: Mortality) -> list[int]:
    """From the standardised mortality ratio, and not from a model, whose factors would have followed the shock."""
    seen = side_by_side(data._seen)
    deaths, exposures = (np.where(seen, side_by_side(table.values), 0) for table in (data.deaths, data.exposures))
    used = deaths.sum(axis=1) > 0
    if used.sum() < _FEWEST_YEARS:
        return []
    expected = exposures[used] @ (deaths.sum(axis=0) / np.maximum(exposures.sum(axis=0), 1e-300))
    years, ratio = data.years[used], np.log(deaths[used].sum(axis=1) / expected)
    changes = np.diff(ratio) / np.diff(years)
    drift = np.median(changes)
    limit = max(_THRESHOLD * 1.4826 * np.median(np.abs(changes - drift)), _SMALLEST)
    found: list[int] = []
    normal = 0
    for place in range(1, len(years)):
        rise = ratio[place] - ratio[normal] - drift * (years[place] - years[normal])
        if rise > limit and place - normal <= _LONGEST:
            found.append(int(years[place]))
        else:
            normal = place
    return found
