"""Small pieces of the messages that users read."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

from mortss.errors import ModelError


def listing(items: Iterable[object], most: int = 6) -> str:
    """`a, b, c`, cut short with a count of the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def require_choice(name: str, value: object, choices: Iterable[object]) -> None:
    options = list(choices)
    if not any(value == option for option in options):
        raise ModelError(f"{name} must be one of {listing(map(repr, options), most=24)}, not {value!r}.")


def require_integer(name: str, value: object, lowest: int, highest: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise ModelError(
            f"{name} must be a whole number from {lowest} to {highest:{',' * (highest > 9999)}}, not {value!r}."
        )


def as_names(name: str, value: object) -> tuple[str, ...]:
    """One name or several, as a tuple."""
    names = (value,) if isinstance(value, str) else value
    if not isinstance(names, list | tuple | set) or not all(isinstance(item, str) for item in names):
        raise ModelError(f"{name} must be a list of names, not {value!r}.")
    return tuple(sorted(names) if isinstance(names, set) else names)


def require_probability(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ModelError(f"{name} must lie between 0 and 1, not {value!r}.")


def factor_index(names: tuple[str, ...], name: str) -> int:
    """A transformed factor such as logit_C also answers to C."""
    for place, full in enumerate(names):
        if name in (full, full.removeprefix("log_").removeprefix("logit_")):
            return place
    raise ModelError(f"There is no time-varying factor {name!r}. The factors are {listing(names, 20)}.")


def table_text(table: Any) -> str:
    return table.to_string(float_format="{:.4g}".format)
