"""Forecasts out of sample: ages 0-95, fitted from 1950 to each of 1979, 1984, ... 2014, and scored through 2019.

Each series' mean squared errors and continuous ranked probability scores are divided by those of the random walk with
drift by age, and the table has their geometric mean.
Coverage is that of 95% intervals for observed rates and life expectancy.
A + after a model adds discrepancy=True. A pool has all the series that are scored, up to each origin.
"""

import warnings
from dataclasses import replace

import numpy as np

import mortss as ms

from common import arguments, machine, series

SIXTEEN = "AUS AUT BEL CAN CHE DNK FRATNP GBR_NP IRL ITA NLD NOR NZL_NP PRT SWE USA".split()  # noqa: SIM905
MODELS = {
    "smooth": ms.SmoothTrend(),
    "pooled": ms.Pooled(ms.SmoothTrend()),
    "hu": ms.HyndmanUllah(),
    "svd": ms.LeeCarter(noise="gaussian"),
    "lc": ms.LeeCarter(),
    "pfm": ms.PFM(),
    "cbd": ms.CBD(),
    "hp": ms.HeligmanPollard(),
}
MODELS |= {f"{name}+": replace(MODELS[name], discrepancy=True) for name in ("lc", "pfm", "cbd", "hp")}


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("models", nargs="+", choices=[*MODELS, *(f"{name}:two-step" for name in MODELS)])
    parser.add_argument("--others", action="store_true", help="the other countries that have data from 1960 or before")
    parser.add_argument("--all", action="store_true", help="both groups in one backtest, and so in one pool")
    parser.add_argument("--from-age", type=int, default=0, help="60 for CBD")
    parser.add_argument("--populations", nargs="+", default=SIXTEEN)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ms.MortssWarning)
    chosen = {
        data.name: data
        for data in series(options.hmd, (options.from_age, 95), 1950, 2019)
        if (options.all or (data.name.split()[0] in options.populations) != options.others)
        and data.years[0] <= 1960
        and not data.name.startswith("GBRTENW")  # it is part of GBR_NP
    }
    models = {"walk": ms.RandomWalkByAge()} | {name: MODELS[name.split(":")[0]] for name in options.models}
    methods = {name: "two-step" for name in models if ":" in name}
    scores = ms.backtest(models, ms.concat(chosen), 1979, last_origin=2014, step=5, method=methods, draws=255)
    print(machine())
    listed = np.array([name.split()[0] in options.populations for name in chosen])
    for group in filter(np.any, (listed, ~listed)):
        own = replace(scores, cells=scores.cells.isel(population=group))
        ratios = own.relative_to("walk", ["mse", "life_mse", "crps", "life_crps"])
        table = ratios.join(100 * own.summary[["coverage", "life_coverage"]])
        print(f"{group.sum()} series: {', '.join(own.cells.population.values)}")
        print(table.unstack().to_string(float_format="{:.3f}".format))
    print(scores.fits.groupby("model")["converged"].agg(["sum", "size"]))


if __name__ == "__main__":
    main()
