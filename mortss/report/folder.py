"""Writing a folder of results."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from mortss._files import replacing

# A table becomes a CSV file without its index. A function is given the path to write to.
Content: TypeAlias = pd.DataFrame | str | bytes | Callable[[Path], None]


def write_folder(folder: Path, files: dict[str, Content]) -> None:
    """No file replaces an earlier one until all are complete."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        for name, content in files.items():
            path = stack.enter_context(replacing(folder / name))
            if isinstance(content, pd.DataFrame):
                words = {column: content[column].map(_as_text) for column in content.select_dtypes(exclude="number")}
                content.assign(**words).rename(columns=_as_text).to_csv(path, index=False)
            elif isinstance(content, str | bytes):
                path.write_bytes(content.encode() if isinstance(content, str) else content)
            else:
                content(path)


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    risky = isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")))
    return f"'{cell}" if risky else cell
