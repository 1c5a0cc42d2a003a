"""The migration from saved format 2, in which a smooth curve held an effect for each year of birth.

They become a table by age and year, which gives the same fitted rates and the same central forecasts.
"""

import numpy as np

from mortss.curves.ages import AgeGrid
from mortss.statespace.arrays import Params

_OF_COHORTS = ("cohort", "cohort_sd", "cohort_place", "cohort_weight", "cohort_jags", "heaping", "effective_count")


def curve_of(saved: Params, grid: AgeGrid) -> Params:
    """The arrays are (fit, row, ...), and the grid's (fit, ...)."""
    if "cohort_sd" not in saved:
        return saved
    kept = {name: array for name, array in saved.items() if name not in _OF_COHORTS}
    cohort, jags, heaping, places, weights, years = (
        saved[name][:, 0] for name in ("cohort", "cohort_jags", "heaping", "cohort_place", "cohort_weight", "years")
    )
    indices = np.arange(cohort.shape[1])
    births = np.minimum(indices[:, None] + places[:, None].astype(int), indices[-1])  # (fit, year, node)

    def by_cell(effects: np.ndarray) -> np.ndarray:
        return grid.mean(np.take_along_axis(effects[:, None], births, axis=2) * weights[:, None])

    # Forecasts left out the steepest steps between cohorts, and the marks of rounded ages.
    is_ahead = (indices >= years[:, None])[..., None]
    table = by_cell(cohort) - is_ahead * (by_cell(jags) + heaping[:, None])
    return kept | {"known_effects": table.mT[:, None], "first_year": np.zeros((len(table), 1))}
