"""Writing a folder of results."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from mortss._files import remove_scratch, scratch_for, writing
from mortss.report.spreadsheets import write_csv

# A table becomes a CSV file without its index. A function is given the path to write to.
Content: TypeAlias = pd.DataFrame | str | bytes | Callable[[Path], object]


def write_folder(folder: Path, files: dict[str, Content]) -> None:
    """All the files take the place of the earlier ones, or none does."""
    folder.mkdir(parents=True, exist_ok=True)
    new = {folder / name: scratch_for(folder / name) for name in files}
    try:
        for (target, path), content in zip(new.items(), files.values(), strict=True):
            with writing(target):
                _write(content, path)
        _swap(new)
    finally:
        for path in new.values():
            path.unlink(missing_ok=True)
    remove_scratch(folder, files)


def _write(content: Content, path: Path) -> None:
    if isinstance(content, pd.DataFrame):
        write_csv(content, path)
    elif isinstance(content, str | bytes):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    else:
        content(path)


def _swap(new: dict[Path, Path]) -> None:
    earlier = {target: path.with_name(f"{path.name}.old") for target, path in new.items() if target.is_file()}
    moves, done = [*earlier.items(), *((path, target) for target, path in new.items())], []
    try:
        for source, destination in moves:
            source.replace(destination)
            done.append((source, destination))
    except BaseException as error:
        blocked = source if source in new else destination
        for source, destination in reversed(done):
            destination.replace(source)
        if isinstance(error, OSError):
            raise OSError(
                f"Cannot replace {blocked} ({error.strerror}), so nothing was changed. Is it open in a program?"
            ) from None
        raise
    for path in earlier.values():
        path.unlink()
