"""Writing files so that an interruption leaves the earlier version whole."""

import os
import re
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PathLike = str | os.PathLike[str]


def scratch_for(target: Path) -> Path:
    """A hidden path beside it, with the same extension."""
    return target.with_name(f".{uuid.uuid4().hex[:8]}.{target.name}")


def remove_scratch(folder: Path, names: Iterable[str]) -> None:
    """What writers of these files left when they were killed."""
    scratch = re.compile(rf"(\.[0-9a-f]{{8}}\.)+({'|'.join(map(re.escape, names))})(\.old)?")
    for path in folder.iterdir():
        if scratch.fullmatch(path.name):
            with suppress(OSError):
                path.unlink()


@contextmanager
def writing(target: Path) -> Iterator[None]:
    """A failure names the file that was wanted, and not its scratch file."""
    try:
        yield
    except OSError as error:
        if not error.strerror or not str(error.filename or target).endswith(target.name):
            raise
        raise type(error)(error.errno, os.strerror(error.errno or 0), str(target)) from None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has succeeded."""
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    scratch = scratch_for(target)
    try:
        with writing(target):
            yield scratch
            scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
