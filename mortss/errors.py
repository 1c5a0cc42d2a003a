"""What mortss raises and warns."""

import sys
import warnings
from typing import Any


class DataError(ValueError):
    """The data cannot be used. The message names the file, line or cell, and the remedy."""


class ModelError(ValueError):
    """The model, or what was asked of it, makes no sense. The message says why."""


class MortssWarning(UserWarning):
    """Something was done to the data, or found in a fit, that the user should know."""


def warn(message: str) -> None:
    """A MortssWarning that points at the user's own line."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "mortss":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MortssWarning, stacklevel=level)
