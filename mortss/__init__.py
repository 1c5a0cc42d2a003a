"""Mortality models as state-space models, estimated in one step.

The names in `__all__` are the public interface. The modules behind them are private.
"""

import lazy_loader

__version__ = "0.3.0"

# The names are listed in __init__.pyi and imported on first use, so that --help does not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
