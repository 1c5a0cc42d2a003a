"""Fit simulated data again and again: are the parameters recovered, and do 95% intervals cover 95%?"""

import argparse
import warnings

import numpy as np
import pandas as pd

import mortss as ms

import simulation
from common import machine

CASES = {
    "pfm": (simulation.pfm_vecm, ms.PFM(dynamics=ms.VECM(rank=1), noise="gaussian")),
    "lc": (lambda seed: simulation.lee_carter(seed, years=60, ages=20), ms.LeeCarter()),
}


def coverage(case: str, method: str, repeats: int) -> None:
    simulate, model = CASES[case]
    rows, inside, converged = [], [], 0
    for seed in range(repeats):
        simulated = simulate(seed)
        fit = model.fit(simulated.data, method)
        converged += fit.converged
        rows.append(fit.params.loc[list(simulated.truth)].assign(truth=simulated.truth.values()))
        lower, upper = np.quantile(fit.forecast(20, 400, seed).rates[:, [0, 9, 19]], [0.025, 0.975], axis=0)
        inside.append(((lower < simulated.future[[0, 9, 19]]) & (simulated.future[[0, 9, 19]] < upper)).mean(axis=1))
    table = pd.concat(rows)
    table["covered"] = (table.estimate - table.truth).abs() < 1.96 * table.se
    by_name = table.groupby(table.index.str.replace(r"^([ab])\[.*", r"\1 (mean over ages)", regex=True), sort=False)
    print(f"\n{model}: {converged} of {repeats} converged")
    print(by_name.mean().to_string(float_format="{:.4g}".format))
    print(f"all parameters: {table.covered.mean():.1%} covered")
    print("future rates at horizons 1, 10, 20:", ", ".join(f"{share:.1%}" for share in np.mean(inside, axis=0)))


def cointegrating_space(repeats: int) -> None:
    model = ms.HeligmanPollard(dynamics=ms.VECM(rank=2))
    for exposure, years in ((3e5, 70), (2e6, 70), (2e6, 160)):
        fits = [
            [
                model.fit(simulation.heligman_pollard_vecm(seed, exposure, years).data, method)
                for method in ("one-step", "two-step")
            ]
            for seed in range(repeats)
        ]
        errors = np.array([[simulation.hp_space_error(fit) for fit in pair] for pair in fits])
        one, two = np.median(errors, axis=0)
        print(
            f"Heligman-Pollard, {years} years, {exposure:,.0f} a cell: {one:.1f} degrees (median) off in one "
            f"step, {two:.1f} in two; one step closer in {(errors[:, 0] < errors[:, 1]).sum()} of {repeats}, "
            f"converged in {sum(pair[0].converged for pair in fits)}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=[*CASES, "hp"])
    parser.add_argument("--method", default="one-step")
    parser.add_argument("--repeats", type=int, default=200)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ms.MortssWarning)
    print(machine())
    if options.case == "hp":
        cointegrating_space(options.repeats)
    else:
        coverage(options.case, options.method, options.repeats)


if __name__ == "__main__":
    main()
