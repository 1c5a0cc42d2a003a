"""A saved file ends with the SHA-256 of all that comes before it. HDF5 passes over such a tail."""

import hashlib
from pathlib import Path

from mortss.errors import DataError

_MARK = b"\nmortss sha256 "
_TAIL = len(_MARK) + 2 * hashlib.sha256().digest_size
_BLOCK = 2**20


def checksum(content: memoryview) -> bytes:
    """The tail to write after `content`."""
    return _MARK + hashlib.sha256(content).hexdigest().encode()


def verify(path: Path) -> bool:
    """Whether the file has a checksum. One that does not match is refused, before HDF5 can trip over the damage."""
    length = max(path.stat().st_size - _TAIL, 0)
    with path.open("rb") as file:
        file.seek(length)
        tail = file.read()
        if not tail.startswith(_MARK):
            return False
        file.seek(0)
        digest = hashlib.sha256()
        for start in range(0, length, _BLOCK):
            digest.update(file.read(min(_BLOCK, length - start)))
    if tail != _MARK + digest.hexdigest().encode():
        raise DataError(f"{path} is damaged: it does not match its checksum. Use another copy, or fit again.")
    return True
