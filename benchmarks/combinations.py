"""Every curve with every dynamics, noise and method, once, on Danish men: each works, or is refused with a reason.

Each line ends with the forecast of life expectancy at 60 ten years on, and its 95% interval. The whole takes about half
an hour of one core, nearly all for compiling.
"""

import argparse
import warnings
from collections import Counter
from itertools import product

import numpy as np

import mortss as ms

from common import machine

WHOLE_LIFE = [ms.SmoothTrend, ms.LeeCarter, ms.PFM, ms.HeligmanPollard]
OLD_AGE = [ms.CBD, ms.APC, ms.RenshawHaberman, ms.M6, ms.M7, ms.Plat]
DYNAMICS = [ms.RandomWalk(), ms.LocalTrend(), ms.VAR(), ms.DiffVAR(), ms.VECM(1), ms.ARIMA((1, 1, 0))]
NOISES = ["negbin", "gaussian", "poisson", "binomial"]


def attempt(curve: type, dynamics: object, noise: str, method: str) -> tuple[str, str]:
    data = ms.example("male", ages=(0 if curve in WHOLE_LIFE else 60, 95))
    try:
        fit = curve(dynamics=dynamics, noise=noise).fit(data, method)
    except (ms.ModelError, ms.DataError) as error:
        return "refused", str(error)
    forecast = fit.forecast(10, 200)
    if not np.isfinite(forecast.rates).all():
        return "not finite", fit.status
    lower, middle, upper = np.quantile(forecast.life_expectancy(60)[:, -1], [0.025, 0.5, 0.975])
    return "converged" if fit.converged else "not converged", f"{fit.status} | {middle:.1f} ({lower:.1f}-{upper:.1f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    curves = {curve.__name__: curve for curve in WHOLE_LIFE + OLD_AGE}
    parser.add_argument("--curves", nargs="+", choices=curves, default=list(curves))
    options, outcomes = parser.parse_args(), Counter()
    warnings.simplefilter("ignore", ms.MortssWarning)
    for curve, *rest in product(map(curves.get, options.curves), DYNAMICS, NOISES, ["one-step", "two-step"]):
        outcome, detail = attempt(curve, *rest)
        outcomes[outcome] += 1
        print(curve.__name__, *rest, f"{outcome}: {detail}", sep=" | ", flush=True)
    print(machine(), dict(outcomes), sep="\n")


if __name__ == "__main__":
    main()
