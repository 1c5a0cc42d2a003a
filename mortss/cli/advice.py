"""The library's messages name its arguments. At the command line they should name options."""

import re

_VALUED = (
    "sex|shocks|noise|method|cause|sheet|per|decimal|encoding|deterministic|jump_off|bootstrap|long_term_rate|half_life"
    "|exclude_years|year|draws|suppressed_below"
)
_LIMITS = "max_evaluations|target_accept|max_tree_depth"
_WORD = r"(?<![^\s(])"  # so that a path such as data/sex=male stays as it is
_COLUMNS = re.compile(rf"{_WORD}columns=(?:\{{'(\w+)': (?:'(\w+)'|\.\.\.)\}})?")
_ARGUMENT = re.compile(rf"{_WORD}(?:({_VALUED})=(?:'([^']*)'|(\d+)|(?![^\s.,]))|({_LIMITS})\b)")


def with_options(message: str) -> str:
    def column(found: re.Match) -> str:
        return f"--column {found[1]}={found[2] or 'NAME'}" if found[1] else "--column"

    def option(found: re.Match) -> str:
        name, value = (found[1] or found[4]).replace("_", "-"), found[2] or found[3] or ""
        return f"--{name} {value!r}" if value in (".", ",") else f"--{name} {value}".rstrip()

    return _ARGUMENT.sub(option, _COLUMNS.sub(column, message.replace("stable=False", "--unstable")))
