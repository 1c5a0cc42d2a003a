"""Mutations of sample files, which every reader must answer promptly with data or a DataError.

The tests write suitable samples: pytest tests/data tests/actuarial --basetemp FOLDER
"""

import argparse
import gzip
import io
import random
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

import mortss as ms

LARGEST_SAMPLE, PROMPTLY = 100_000, 10  # bytes and seconds
PIECES = [
    *(b"", b" ", b",", b";", b"\t", b"\n", b"\r", b'"', b".", b":", b"-", b"+", b"%", b"<", b"\0", b"\xff\xfe"),
    *(b"0", b"-1", b"1e999", b"nan", b"inf", b"9" * 30, b"1999", b"2000-2004", b"110+", b"5-1", "²".encode()),
    *(b"Total", b"Year", b"Age", b"Deaths", b"qx", b"Male", b"Suppressed"),
]


def mutated(raw: bytes, rng: random.Random) -> bytes:
    """An archive's contents are usually changed inside it, or only its checksum would be tried."""
    with suppress(OSError, EOFError, zipfile.BadZipFile):
        if raw.startswith(b"\x1f\x8b") and rng.random() < 0.8:
            return gzip.compress(mutated(gzip.decompress(raw), rng))
        if raw.startswith(b"PK") and rng.random() < 0.8:
            with zipfile.ZipFile(io.BytesIO(raw)) as old, zipfile.ZipFile(packed := io.BytesIO(), "w") as new:
                chosen = rng.choices(old.infolist(), [1 + own.file_size for own in old.infolist()])[0]
                for own in old.infolist():
                    new.writestr(own.filename, mutated(old.read(own), rng) if own is chosen else old.read(own))
            return packed.getvalue()
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(min(len(raw), rng.choice([200, len(raw)])) + 1)
        lines = raw.split(b"\n")
        line = rng.randrange(len(lines))
        raw = rng.choice(
            [
                raw[:at],
                raw[:at] + rng.randbytes(1) + raw[at + 1 :],
                raw[:at] + rng.choice(PIECES) + raw[at:],
                raw[:at] + rng.choice(PIECES) + raw[at + rng.randrange(8) :],
                raw.replace(raw[at : at + rng.randint(1, 5)] or b",", rng.choice(PIECES)),
                b"\n".join(lines[:line] + lines[line + 1 :]),
                b"\n".join([*lines[:line], rng.choice(lines), *lines[line:]]),
            ]
        )
    return raw


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samples", type=Path)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    options, outcomes = parser.parse_args(), Counter()
    warnings.simplefilter("ignore")
    files = [own for own in sorted(options.samples.rglob("*")) if own.is_file() and own.stat().st_size < LARGEST_SAMPLE]
    samples = list({own.read_bytes(): own for own in files}.items())
    alike = Counter(own.suffix for _, own in samples)
    shares, rng = [alike[own.suffix] ** -0.5 for _, own in samples], random.Random(options.seed)
    folder, end = Path(tempfile.mkdtemp(prefix="fuzz")), time.monotonic() + 60 * options.minutes
    while time.monotonic() < end:
        raw, sample = rng.choices(samples, shares)[0]
        (path := folder / sample.name).write_bytes(mutated(raw, rng))
        other, sex = (
            rng.choice([sample, *(own for own in files if own.parent == sample.parent)]),
            rng.choice(["male", None]),
        )
        readers = [
            (ms.read, [path], {"sex": sex}),
            (ms.read_table, [path], {}),
            (ms.read_members, [path], {}),
            (ms.read_hcd, rng.sample([path, other], 2), {}),
            (ms.read_who, rng.sample([path, other], 2), {"country": 1}),
        ]
        for reader, paths, keywords in readers:
            start, outcome = time.monotonic(), "data"
            try:
                repr(reader(*paths, **keywords))
            except ms.DataError:
                outcome = "DataError"
            except Exception:
                outcome = "fault"
                traceback.print_exc(-3)
            outcome = "slow" if time.monotonic() > start + PROMPTLY else outcome
            outcomes[reader.__name__, outcome] += 1
            if outcome in ("fault", "slow"):
                (kept := folder / f"{outcomes.total()}-{path.name}").write_bytes(path.read_bytes())
                print(f"{outcome} in {reader.__name__}: {kept}", flush=True)
    print(f"{outcomes.total() // len(readers):,} mutations of {len(samples)} files:", dict(sorted(outcomes.items())))


if __name__ == "__main__":
    main()
