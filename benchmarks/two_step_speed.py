"""Two-step Poisson Lee-Carter on UK males, 1960-2016, ages 0-100, beside pystmomo run to the same deviance."""

import numpy as np
import pystmomo

import mortss as ms

from common import arguments, machine, seconds


def main() -> None:
    data = ms.read(arguments(__doc__).parse_args().hmd / "GBR_NP", sex="male", ages=(0, 100), years=(1960, 2016))
    deaths, exposures = data.deaths.values.T, data.exposures.values.T
    calls = {
        "mortss": lambda: ms.LeeCarter(noise="poisson").fit(data, "two-step"),
        "pystmomo": lambda: pystmomo.lc().fit(
            deaths, exposures, data.ages, data.years, wxt=np.ones(deaths.shape), tol=1e-12
        ),
    }
    found = {name: (call().deviance, seconds(call, 15)) for name, call in calls.items()}
    print(machine())
    for name, (deviance, time) in found.items():
        print(f"{name}: deviance {deviance:.5f} in {time:.3f} s ({time / found['mortss'][1]:.1f} times mortss)")


if __name__ == "__main__":
    main()
