"""What mortss raises and warns."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class DataError(ValueError):
    """The data cannot be used. The message names the file, line or cell, and the remedy."""

    _by_member: dict[str, str] | None = None  # where some of a batch's populations are at fault, the message of each


class ModelError(ValueError):
    """The model, or what was asked of it, makes no sense. The message says why."""


class MortssWarning(UserWarning):
    """Something was done to the data, or found in a fit, that the user should know."""


_said: ContextVar[set[str] | None] = ContextVar("said", default=None)
_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_listeners: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())
_quiet = ContextVar("quiet", default=False)


@contextmanager
def each_warning_once() -> Iterator[None]:
    token = _said.set(set())
    try:
        yield
    finally:
        _said.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """For this thread alone, which a warnings filter would not be."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


@contextmanager
def taking_notes() -> Iterator[list[str]]:
    """Yields the list that gathers what is noted or warned."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


@contextmanager
def listening() -> Iterator[list[str]]:
    """Yields the list that gathers this thread's warnings, each once, so that they can be kept or put on a page."""
    heard: list[str] = []
    token = _listeners.set((*_listeners.get(), heard))
    try:
        yield heard
    finally:
        _listeners.reset(token)


def note(message: str) -> None:
    """For `data.notes`: what was used, assumed or left out, where that is too ordinary for a warning."""
    if (notes := _notes.get()) is not None and not _quiet.get() and message not in notes:
        notes.append(message)


def warn(message: str) -> None:
    """A MortssWarning that points at the user's own line."""
    if _quiet.get():
        return
    note(message)
    for heard in _listeners.get():
        if message not in heard:
            heard.append(message)
    if (said := _said.get()) is not None:
        if message in said:
            return
        said.add(message)
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "mortss":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MortssWarning, stacklevel=level)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file or population in front of any DataError."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{source}: {error}" if source else str(error)) from None
