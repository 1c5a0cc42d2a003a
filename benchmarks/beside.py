"""Warm fits beside those of another checkout of mortss, such as an earlier release. The two take turns."""

import os
import subprocess
import sys
from pathlib import Path
from statistics import median

from common import arguments, machine

# Only the public interface, which both checkouts have.
TIMED = """
import sys, time, warnings
import mortss as ms
from simulation import small_area
warnings.simplefilter("ignore")
if sys.argv[1] == "areas":
    model, data = ms.PFM(), ms.concat({str(seed): small_area(seed) for seed in range(96)})
else:
    model, data = ms.SmoothTrend(), ms.read(sys.argv[2], sex="male", ages=(0, 95), years=(1950, 2019))
while True:
    start = time.perf_counter()
    model.fit(data, progress=False)
    print(time.perf_counter() - start, flush=True)
    if not sys.stdin.readline():
        break
"""


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument(
        "case", choices=["smooth", "areas"], help="SmoothTrend on French men; PFM on 96 simulated areas"
    )
    parser.add_argument("--repeats", type=int, default=7)
    options, here = parser.parse_args(), Path(__file__).resolve().parent
    command = [sys.executable, "-c", TIMED, options.case, (options.hmd / "FRATNP").resolve()]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1, "cwd": here}
    runs = [
        subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(root)}, **pipes)
        for root in (here.parent, options.checkout.resolve())
    ]
    times: list[list[float]] = [[], []]
    for run in runs:
        run.stdout.readline()  # the first fit compiles
    for _ in range(options.repeats):
        for run, own in zip(runs, times, strict=True):
            run.stdin.write("\n")
            own.append(float(run.stdout.readline()))
    for run in runs:
        run.communicate()
    ours, theirs = map(median, times)
    print(machine(), f"This checkout {ours:.2f} s, the other {theirs:.2f} s, ratio {ours / theirs:.2f}", sep="\n")


if __name__ == "__main__":
    main()
