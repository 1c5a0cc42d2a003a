"""Starting a forecast from the last year's observed rates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortss._words import counted
from mortss.data.layout import side_by_side
from mortss.errors import ModelError
from mortss.noise.base import positive_rates
from mortss.results.excess import suppressed_deaths


def observed_over_fitted(fit: Any) -> tuple[NDArray, list[str]]:
    """The factor for each age, and what the user must be told about it."""
    data, record = fit._fitted_data, fit._record
    rates = positive_rates(data)
    if (hidden := data._suppressed).any():  # the others alone would be the cells that happen to have many deaths
        rates[hidden] = suppressed_deaths(fit)[hidden] / data.exposures.values[hidden]
    used, hidden, deaths, ratio = (
        side_by_side(table)[-1]
        for table in (~np.isnan(record.residuals) | hidden, hidden, data.deaths.values, rates / record.rates)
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
