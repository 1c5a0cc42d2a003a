"""Optional dependencies."""

from importlib import import_module
from typing import Any

from mortss.errors import DataError


def optional(module: str, extra: str, purpose: str, error: type[ValueError] = DataError) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise error(f"{purpose} needs {module}. In a clone of mortss, run: pip install '.[{extra}]'") from None
