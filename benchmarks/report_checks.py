"""What the report's track record and sensitivities add to `mortss fit`, on a whole national file."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from common import arguments, machine, seconds


def main() -> None:
    command = [sys.executable, "-m", "mortss", "fit", arguments(__doc__).parse_args().hmd / "USA", "--sex", "male"]
    times = []
    for option in ("--checks", "--no-checks"):
        with tempfile.TemporaryDirectory() as folder:
            settings = {"check": True, "capture_output": True, "env": os.environ | {"XDG_CACHE_HOME": folder}}
            run = partial(subprocess.run, [*command, option, "--out", folder], **settings)
            times.append([seconds(run), seconds(run)])
    print(machine())
    for cache, checked, plain in zip(("empty", "filled"), *times, strict=True):
        print(f"Cache {cache}: {checked:.1f} s with the checks, {plain:.1f} s without: {checked / plain:.2f} times")


if __name__ == "__main__":
    main()
