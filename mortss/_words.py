"""Small pieces of the messages that users read."""

from collections.abc import Iterable
from numbers import Integral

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
        raise ModelError(f"{name} must be one of {listing(map(repr, options), most=12)}, not {value!r}.")


def require_integer(name: str, value: object, lowest: int, highest: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise ModelError(f"{name} must be a whole number from {lowest} to {highest:,}, not {value!r}.")


def as_names(name: str, value: object) -> tuple[str, ...]:
    """One name or several, as a tuple."""
    names = (value,) if isinstance(value, str) else value
    if not isinstance(names, list | tuple | set) or not all(isinstance(item, str) for item in names):
        raise ModelError(f"{name} must be a list of names, not {value!r}.")
    return tuple(sorted(names) if isinstance(names, set) else names)
