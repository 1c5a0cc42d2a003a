"""The library's messages name its arguments. At the command line they should name options."""

import ast
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mortss.errors import DataError

_VALUED = (
    "sex|shocks|noise|method|cause|sheet|per|decimal|encoding|deterministic|jump_off|bootstrap|long_term_rate|half_life"
    "|exclude_years|year|years|draws|suppressed_below|header|column|exposure|by|times|period|bands|dates|date|died"
)
_OF_A_TABLE = ("sheet", "column", "header", "per")  # `value` has these for its table and its scale
_LIMITS = "max_evaluations|target_accept|max_tree_depth"
_COMMANDS = {
    "ms.read_table": "mortss inspect --as table",
    "ms.read_records": "mortss fit --period FIRST:LAST",
    "ms.read_members": "mortss value",
    "ms.read": "mortss fit",
    "stable=False": "--unstable",
}
_WORD = r"(?<![^\s(])"  # so that a path such as data/sex=male stays as it is
_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_PAIR = rf"({_TEXT}): ({_TEXT}|\.\.\.)"
_MAPPING = re.compile(rf"{_WORD}(columns|sexes)=(\{{(?:{_PAIR}(?:, )?)+\}})?")
_SHEETS = re.compile(rf"{_WORD}sheet=\[((?:(?:{_TEXT})(?:, )?)+)\]")
_ARGUMENT = re.compile(
    rf"{_WORD}(?<!column )(?:({_VALUED})=(?:({_TEXT})|(\d+)|(?![^\s.,]))(, (?=\w+=))?|({_LIMITS})\b)"
)
_prefix = ContextVar("prefix", default="")


def with_options(message: str) -> str:
    prefix = _prefix.get()

    def mapping(found: re.Match) -> str:
        pairs = [f"{_plain(key)}={_plain(value)}" for key, value in re.findall(_PAIR, found[2] or "")]
        if found[1] == "sexes":
            return f"--sexes {_typed(','.join(pairs))}".rstrip()
        return " ".join(f"--{prefix}column {_typed(pair)}" for pair in pairs) or f"--{prefix}column"

    def option(found: re.Match) -> str:
        name = (found[1] or found[5]).replace("_", "-")
        value = _typed(_plain(found[2])) if found[2] else found[3] or ""
        if name in _OF_A_TABLE:
            name = prefix + name
        text = f"--{name} {value}".rstrip()
        return f"{text} " if found[4] else text  # another follows, without the comma

    for name, command in _COMMANDS.items():
        message = re.sub(rf"{_WORD}{re.escape(name)}\b", command, message)
    message = _SHEETS.sub(lambda found: ", ".join(f"sheet={name}" for name in re.findall(_TEXT, found[1])), message)
    return _ARGUMENT.sub(option, _MAPPING.sub(mapping, message))


@contextmanager
def for_the_option(name: str) -> Iterator[None]:
    """Refusals and warnings within it are about the file of --table, --scale or --yield-curve."""
    token = _prefix.set(f"{name}-")
    try:
        yield
    except DataError as error:
        raise DataError(with_options(str(error))) from None
    finally:
        _prefix.reset(token)


def _plain(literal: str) -> str:
    """The text of a Python string."""
    try:
        return "NAME" if literal == "..." else ast.literal_eval(literal)
    except (SyntaxError, ValueError):
        return literal[1:-1]


def _typed(text: str) -> str:
    if text in (".", ","):
        return repr(text)
    return shlex.quote(text) if text else ""
