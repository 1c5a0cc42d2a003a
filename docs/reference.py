"""A hook for MkDocs: fills the reference page with each public name's docstring."""

from dataclasses import fields
from typing import Any

import mortss
from mortss.dynamics.base import Dynamics

# The others have the same methods as these.
_MODELS_IN_FULL = ("Model", "SmoothTrend", "Pooled")


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri != "docs/reference.md":
        return markdown
    return "\n\n".join([markdown, *map(_entry, mortss.__all__)])


def _entry(name: str) -> str:
    found = getattr(mortss, name)
    options = []
    if isinstance(found, type) and issubclass(found, mortss.Model | Dynamics):
        if not any(field.name.startswith("_") for field in fields(found)):
            options.append("merge_init_into_class: true")  # which shows its arguments
        if name not in _MODELS_IN_FULL:
            options.append("members: false")
    if not options:
        return f"::: mortss.{name}"
    return "\n      ".join([f"::: mortss.{name}\n    options:", *options])
