"""The library's messages name its arguments. At the command line they should name options."""

import ast
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager

from mortss.errors import DataError

_VALUED = (
    "sex|shocks|noise|method|cause|sheet|per|decimal|encoding|deterministic|jump_off|bootstrap|long_term_rate|half_life"
    "|exclude_years|year|years|draws|suppressed_below|header|column|exposure|by"
)
_OF_A_TABLE = ("sheet", "column", "header", "per", "by")  # `value` has these for its table and its scale
_LIMITS = "max_evaluations|target_accept|max_tree_depth"
_COMMANDS = {
    "ms.read_table": "mortss inspect --as table",
    "ms.read_members": "mortss value",
    "ms.read": "mortss fit",
    "stable=False": "--unstable",
}
_WORD = r"(?<![^\s(])"  # so that a path such as data/sex=male stays as it is
_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_PAIR = rf"({_TEXT}): ({_TEXT}|\.\.\.)"
_MAPPING = re.compile(rf"{_WORD}(columns|sexes)=(\{{(?:{_PAIR}(?:, )?)+\}})?")
_ARGUMENT = re.compile(rf"{_WORD}(?:({_VALUED})=(?:({_TEXT})|(\d+)|(?![^\s.,]))(, (?=\w+=))?|({_LIMITS})\b)")


def with_options(message: str, prefix: str = "") -> str:
    """`prefix` is "table-" or "scale-" for a message about that file of `value`."""

    def mapping(found: re.Match) -> str:
        pairs = [f"{_plain(key)}={_plain(value)}" for key, value in re.findall(_PAIR, found[2] or "")]
        if found[1] == "sexes":
            return f"--sexes {_typed(','.join(pairs))}".rstrip()
        return " ".join(f"--column {_typed(pair)}" for pair in pairs) or "--column"

    def option(found: re.Match) -> str:
        name = (found[1] or found[5]).replace("_", "-")
        value = _typed(_plain(found[2])) if found[2] else found[3] or ""
        if name in _OF_A_TABLE:
            name = prefix + name
        text = f"--{name} {value}".rstrip()
        return f"{text} " if found[4] else text  # another follows, without the comma

    for name, command in _COMMANDS.items():
        message = re.sub(rf"{_WORD}{re.escape(name)}\b", command, message)
    return _ARGUMENT.sub(option, _MAPPING.sub(mapping, message))


@contextmanager
def for_the_option(name: str) -> Iterator[None]:
    """Refusals within it are about the file of --table or --scale."""
    try:
        yield
    except DataError as error:
        raise DataError(with_options(str(error), f"{name}-")) from None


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
