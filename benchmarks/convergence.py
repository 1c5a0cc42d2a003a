"""Fit each default model to every HMD series from 1950, and count those that converge."""

import sys
import time
import warnings
from statistics import median

import mortss as ms

from common import arguments, machine, series
from timed import CONVERGENCE as CASES


def main() -> int:
    parser = arguments(__doc__)
    parser.add_argument("--models", nargs="+", choices=CASES, default=["lc", "cbd", "pfm"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", ms.MortssWarning)
    totals, failures = [machine()], 0
    for model, ages in (CASES[name] for name in options.models):
        times, converged = [], 0
        for data in series(options.hmd, ages, 1950):
            start = time.perf_counter()
            fit = model.fit(data)
            times.append(time.perf_counter() - start)
            converged += fit.converged
            print(f"{type(model).__name__:10} {data.name:15} {times[-1]:5.1f} s  {fit.status}", flush=True)
        failures += len(times) - converged
        totals.append(f"{model}: {converged} of {len(times)} converged, median {median(times):.2f} s a fit")
    print(*totals, sep="\n")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
