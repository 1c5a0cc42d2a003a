"""Random numbers that depend only on their address: a population's key, a purpose, a row, a column and a draw.

So a draw is the same in any batch and on any device, and a larger table of numbers continues a smaller one. A number
is a hash of its address. JAX's own normal numbers take seven times as long on a CPU, and would be most of a forecast.
"""

import hashlib
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

_MULTIPLIERS = np.uint32(0x85EBCA6B), np.uint32(0xC2B2AE35)  # MurmurHash3's
# For u from -1 to 1, the normal quantile is u times this ratio of cubics in the eighth root of 1 - u², within 0.001.
_NUMERATOR = 12.1190229, -30.6003437, 16.8882202, 7.7924245
_DENOMINATOR = 2.1574187, -4.3702513, 6.1565369, 1.0


def key_of(seed: int, *names: object) -> NDArray:
    """Different names get independent numbers from one seed."""
    digest = hashlib.sha256(ascii([int(seed), *map(str, names)]).encode()).digest()
    return np.frombuffer(digest[:8], "<u4")


class Numbers(NamedTuple):
    """In compiled code. Each table is (row, column, *draws.shape), and its numbers have single precision."""

    key: Any
    draws: Any
    purpose: int = 0
    first_column: int = 0  # tables leave out those before it

    def part(self, purpose: int) -> "Numbers":
        """Others, which are independent of these. A purpose is from 0 to 62."""
        return self._replace(purpose=64 * self.purpose + purpose + 1)

    def normal(self, rows: int, columns: int) -> Any:
        return normal_quantile(self._signed(rows, columns)).astype(float)

    def uniform(self, rows: int, columns: int) -> Any:
        return ((1 + self._signed(rows, columns)) / 2).astype(float)

    def _signed(self, rows: int, columns: int) -> Any:
        """Evenly spread between -1 and 1, and never at either end."""
        draws = _mixed(jnp.asarray(self.draws, np.uint32))[None, None]
        purpose = _mixed(np.array([self.purpose], np.uint32))[0]
        first, second = (_mixed(_mixed(draws + word) ^ purpose) for word in self.key)
        places = np.add.outer(np.arange(rows) << 20, self.first_column + np.arange(columns)).astype(np.uint32)
        word = _mixed(places).reshape(rows, columns, *[1] * np.ndim(self.draws)) + first
        word = (word ^ (word >> 16)) * _MULTIPLIERS[0] + second
        word = (word ^ (word >> 13)) * _MULTIPLIERS[1]
        return ((word >> 8).astype(np.int32).astype(np.float32) - (2**23 - 0.5)) * 2**-23


def normal_quantile(signed: Any) -> Any:
    """At the share (1 + signed) / 2. It needs no logarithm, which would take as long as all the rest."""
    root = jnp.sqrt(jnp.sqrt(jnp.sqrt((1 - signed) * (1 + signed))))
    return signed * _polynomial(_NUMERATOR, root) / _polynomial(_DENOMINATOR, root)


def _polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    value = coefficients[0]
    for coefficient in coefficients[1:]:
        value = value * x + coefficient
    return value


def _mixed(word: Any) -> Any:
    """MurmurHash3's finaliser, in which each bit changes every other half of the time."""
    word = (word ^ (word >> 16)) * _MULTIPLIERS[0]
    word = (word ^ (word >> 13)) * _MULTIPLIERS[1]
    return word ^ (word >> 16)
