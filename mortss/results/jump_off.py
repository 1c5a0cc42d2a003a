"""Starting a forecast from the last year's observed rates."""

import numpy as np
from numpy.typing import NDArray

from mortss._words import counted
from mortss.data.layout import side_by_side
from mortss.data.mortality import Mortality
from mortss.errors import ModelError
from mortss.noise.base import positive_rates
from mortss.results.record import Record


def observed_over_fitted(data: Mortality, record: Record) -> tuple[NDArray, list[str]]:
    """The factor for each age, and what the user must be told about it."""
    used, deaths, ratio = (
        side_by_side(table)[-1]
        for table in (~np.isnan(record.residuals), data.deaths.values, positive_rates(data) / record.rates)
    )
    if not used.any():
        raise ModelError(f"jump_off='observed' needs the rates of {data.years[-1]}, which the fit did not use.")
    cautions = []
    if not used.all():
        cautions.append(f"{counted(int((~used).sum()), 'age')} without data in the last year: fitted rates used there.")
    if zeros := int((used & (deaths == 0)).sum()):
        cautions.append(f"{counted(zeros, 'age')} without deaths in the last year: the jump-off counts 0.5 for each.")
    return np.where(used, ratio, 1), cautions
