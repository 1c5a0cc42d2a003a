"""This checkout of mortss beside another, such as an earlier release. The two take turns.

smooth, pfm, lc, cbd, m7, hp: six national series, one by one. The first fit includes compiling.
forecast: SmoothTrend and its forecast on those series, to their last years and so with the pandemic.
areas-all: the PFM on 400 simulated areas, in one call. areas: without the one that has no maximum.
areas-smooth: SmoothTrend on all 400.
nuts: the PFM's posterior for French men, from three seeds.
posterior: Heligman-Pollard's, with a VECM, for US women.
hmd-MODEL: every HMD series from 1950, in one call. Heligman-Pollard has a VECM of rank 2, and needs 40 years.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from common import arguments, machine
from timed import CASES

HERE = Path(__file__).resolve().parent


def in_turns(command: list, checkouts: list[Path], rounds: int) -> list[list]:
    """For each checkout, each round's times and fits."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1, "cwd": HERE}
    runs = [subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(root)}, **pipes) for root in checkouts]
    found: list[list] = [[] for _ in runs]
    for _ in range(rounds):
        for run, own in zip(runs, found, strict=True):
            run.stdin.write("\n")
            own.append(json.loads(run.stdout.readline()))
    for run in runs:
        run.communicate()
    return found


def first_times(command: list, checkouts: list[Path]) -> list[float]:
    return [rounds[0][0][0] for rounds in in_turns(command, checkouts, 1)]


def compare(label: str, ours: float, theirs: float) -> None:
    print(f"  {label}: {ours:.3g} s here, {theirs:.3g} s there: {theirs / ours:.2f} times as fast", flush=True)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("cases", nargs="+", choices=CASES)
    parser.add_argument("--repeats", type=int, default=3, help="warm rounds after the first")
    parser.add_argument(
        "--firsts", type=int, default=1, help="fresh processes, over which a first fit's median is taken"
    )
    options = parser.parse_args()
    print(machine())
    for case in options.cases:
        command = [sys.executable, "timed.py", case, options.hmd.resolve()]
        checkouts = [HERE.parent, options.checkout.resolve()]
        both = in_turns(command, checkouts, 1 + options.repeats)
        times = np.array([[spent for spent, _, _ in rounds] for rounds in both])
        print(case)
        firsts = [times[:, 0, 0], *(first_times(command, checkouts) for _ in range(options.firsts - 1))]
        compare("first", *np.median(firsts, axis=0))
        if options.repeats:
            compare("later", *np.median(times[:, 1:], axis=1).mean(axis=1))
        if both[0][-1][2]:
            ours, theirs = (np.sum(effective) / np.sum(spent) for spent, _, effective in (runs[-1] for runs in both))
            print(f"  effective draws a second, of the slowest parameter: {ours:.3g} here, {theirs:.3g} there")
        ours, theirs = (pd.DataFrame(rounds[0][1], ["loglik", "converged", "status"]).T for rounds in both)
        if len(ours):
            gains = (ours.loglik - theirs.loglik).astype(float)
            print(f"  of {len(ours)}, {ours.converged.sum()} converged here and {theirs.converged.sum()} there")
            print(f"  log-likelihoods over 1e-4 higher: {(gains > 1e-4).sum()}; lower: {(gains < -1e-4).sum()}")
            print(f"  their mean is {gains.mean():.2g} higher here")
            for name, gain in gains[gains < -1e-4].head(8).items():
                print(f"    {name} {gain:.3f}: {ours.status[name]} There: {theirs.status[name]}", flush=True)


if __name__ == "__main__":
    main()
