"""Array types, and the switch to 64-bit arithmetic."""

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import jax

# The same record holds NumPy's arrays while a fit is set up and JAX's inside compiled code, which no static type says.
if TYPE_CHECKING:
    Array = Any
else:
    Array = jax.Array

Params = dict[str, Any]

_P = ParamSpec("_P")
_R = TypeVar("_R")


def in_64_bits(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Run `function` in double precision and leave the caller's JAX setting as it was."""

    @wraps(function)
    def wrapped(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped
