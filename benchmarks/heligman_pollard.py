"""HeligmanPollard with a VECM of rank 2, in one step, on ages 0-90 and 1950-2019.

First the four large countries: forecasts, and warm time beside the PFM's. With --all, every HMD series that has
40 years or more.
"""

import warnings
from functools import partial

import numpy as np

import mortss as ms
from mortss.actuarial.rates import central_only

from common import arguments, machine, seconds, series

MODEL, PEER = (curve(dynamics=ms.VECM(rank=2)) for curve in (ms.HeligmanPollard, ms.PFM))
LARGE = ("USA", "FRATNP", "GBR_NP", "NLD")


def describe(fit: ms.Fit) -> str:
    forecast = fit.forecast(30, draws=1)
    present = central_only(fit.rates, fit.data.sex).life_expectancy(central=True)[-1]
    gain = forecast.life_expectancy(central=True)[-1] - present
    sound = bool(np.isfinite(forecast.central).all() and (np.diff(forecast.central.sel(age=slice(40, None))) > 0).all())
    return f"{fit.data.name:15} e0 {gain.item():+5.1f} in 30 years, finite and rising from 40: {sound}. {fit.status}"


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--all", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    populations = [data for data in series(options.hmd, (0, 90), 1950, 2019) if len(data.years) >= 40]
    if options.all:
        converged = 0
        for data in populations:
            fit = MODEL.fit(data)
            converged += fit.converged
            print(describe(fit), flush=True)
        print(f"{converged} of {len(populations)} converged")
        return
    large, times = [data for data in populations if data.name.split()[0] in LARGE], []
    MODEL.fit(large[0], max_evaluations=1), PEER.fit(large[0], max_evaluations=1)  # compile
    for data in large:
        fits = []
        own, peer = (
            seconds(lambda data=data, fits=fits: fits.append(MODEL.fit(data))),
            seconds(partial(PEER.fit, data), 3),
        )
        times.append((own, peer))
        print(f"{describe(fits[0])}\n{'':15} {own:.1f} s, PFM {peer:.2f} s: {own / peer:.1f} times", flush=True)
    own, peer = np.sum(times, axis=0)
    print(f"all eight: {own:.1f} s, PFM {peer:.1f} s: {own / peer:.1f} times")


if __name__ == "__main__":
    main()
