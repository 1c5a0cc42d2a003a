"""A hook for MkDocs: turns the pages' `math` blocks into MathML, which browsers show without a script or a network."""

import re
from typing import Any

from latex2mathml.converter import convert


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"^```math\n(.*?)\n```$", _rendered, markdown, flags=re.S | re.M)


def _rendered(block: re.Match) -> str:
    spaced = block[1].replace(r"\log ", r"\log\,")  # MathML would join it to its argument
    return f'<div class="equation">{convert(spaced, display="block")}</div>'
