"""What mortss raises and warns."""


class DataError(ValueError):
    """The data cannot be used. The message names the file, line or cell, and the remedy."""


class ModelError(ValueError):
    """The model, or what was asked of it, makes no sense. The message says why."""


class MortssWarning(UserWarning):
    """Something was done to the data, or found in a fit, that the user should know."""
