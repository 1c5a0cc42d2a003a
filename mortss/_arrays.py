"""Arithmetic that is written once, for NumPy's arrays and for those of compiled code."""

from typing import Any

import numpy as np


def namespace(array: Any) -> Any:
    """`jax.numpy` for JAX's arrays, and otherwise `numpy`. It imports no JAX, which readers can do without."""
    if hasattr(array, "__array_namespace__"):
        return array.__array_namespace__()
    return np
