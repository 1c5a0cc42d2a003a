"""Writing a folder of results."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from mortss._files import replacing
from mortss.report.spreadsheets import write_csv

# A table becomes a CSV file without its index. A function is given the path to write to.
Content: TypeAlias = pd.DataFrame | str | bytes | Callable[[Path], object]


def write_folder(folder: Path, files: dict[str, Content]) -> None:
    """No file replaces an earlier one until all are complete."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        for name, content in files.items():
            path = stack.enter_context(replacing(folder / name))
            if isinstance(content, pd.DataFrame):
                write_csv(content, path)
            elif isinstance(content, str | bytes):
                path.write_bytes(content.encode() if isinstance(content, str) else content)
            else:
                content(path)
