"""Mortality models as state-space models, estimated in one step.

The names in `__all__` are the public interface. The modules behind them are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mortss.data.mortality import Mortality, concat
    from mortss.data.read import example, read
    from mortss.dynamics.arima import ARIMA
    from mortss.dynamics.var import VAR, DiffVAR, RandomWalk
    from mortss.dynamics.vecm import VECM
    from mortss.errors import DataError, ModelError, MortssWarning
    from mortss.forecast.forecast import Forecast
    from mortss.loading import load, read_model
    from mortss.model import Model
    from mortss.presets import CBD, PFM, HeligmanPollard, LeeCarter
    from mortss.report.plots import fan_chart
    from mortss.results.fit import Fit
    from mortss.results.fits import Fits

__version__ = "0.1.0"

__all__ = [
    "ARIMA",
    "CBD",
    "PFM",
    "VAR",
    "VECM",
    "DataError",
    "DiffVAR",
    "Fit",
    "Fits",
    "Forecast",
    "HeligmanPollard",
    "LeeCarter",
    "Model",
    "ModelError",
    "Mortality",
    "MortssWarning",
    "RandomWalk",
    "concat",
    "example",
    "fan_chart",
    "load",
    "read",
    "read_model",
]  # fmt: skip

# Imported on first use, lightest first, so that reading data or asking for --help does not wait for JAX.
_MODULES = (
    "errors", "data.mortality", "data.read", "forecast.forecast", "loading", "report.plots",
)  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in __all__:
        for path in _MODULES:
            if hasattr(module := import_module(f"mortss.{path}"), name):
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'mortss' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
