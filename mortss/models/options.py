"""What a fit is asked, beside its model and its data."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mortss._words import require_integer
from mortss.core.estimates import require_unlabelled
from mortss.errors import ModelError
from mortss.inference.optimiser import MOST_STEPS
from mortss.models.omissions import Omissions

METHODS = ("one-step", "two-step")


class Options(NamedTuple):
    """The arguments of `Model.fit` that decide its answer."""

    method: str = "one-step"
    omissions: Omissions = Omissions()
    max_evaluations: int = MOST_STEPS
    starts: int | None = None
    start: dict[str, Any] | None = None  # numbers or nested lists, by name
    fixed: dict[str, Any] | None = None
    populations: list[str] | None = None  # in the order of any values that differ between them

    def check(self) -> "Options":
        require_integer("max_evaluations", self.max_evaluations, 1, 10**7)
        if self.starts is not None:
            require_integer("starts", self.starts, 1, 1000)
            if self.starts > 1 and self.method == "two-step":
                raise ModelError("With several starts, method must be 'one-step'.")
        if (self.start or self.fixed) and self.method == "two-step":
            raise ModelError("fixed= and start= need method='one-step'.")
        return self


def plain_values(argument: str, given: Any) -> dict[str, Any] | None:
    """A user's values of parameters, in Python's own types."""
    if given is None:
        return None
    if not isinstance(given, Mapping | pd.Series):
        raise ModelError(
            f"{argument} must be a dict by name, like fit.estimates or {{'drift[k1]': 0}}, not {type(given).__name__}."
        )
    values = {}
    for name, value in given.items():
        require_unlabelled(str(name), value)
        array = np.asarray(value)
        # The estimates of a population that failed are NaN.
        if array.dtype.kind not in "fiu" or np.isinf(array).any() or (argument == "fixed" and np.isnan(array).any()):
            raise ModelError(f"{argument}[{name!r}] must be a finite number or an array of them, not {value!r}.")
        values[str(name)] = array.astype(float).tolist()
    return values or None
