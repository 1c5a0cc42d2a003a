"""NUTS with its defaults on women, 1960-2019. A model's first time includes compiling.

With --scales, the default priors' scale is also halved and doubled.
"""

import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

import mortss as ms
from mortss.dynamics import coefficient_priors, innovations
from mortss.runtime import programs

from common import arguments, machine, peak_memory

CASES = {
    "cbd": (ms.CBD(), (60, 95)),
    "lc": (ms.LeeCarter(), (0, 95)),
    "cbd1": (ms.CBD(dynamics=ms.VECM(rank=1)), (60, 95)),
    **{f"pfm{rank}": (ms.PFM(dynamics=ms.VECM(rank)), (0, 95)) for rank in (1, 2)},
    **{f"hp{rank}": (ms.HeligmanPollard(dynamics=ms.VECM(rank)), (0, 90)) for rank in (1, 2)},
}


@contextmanager
def priors_scaled(scale: float) -> Iterator[None]:
    """As if the first-step factors' yearly changes were so many times as large."""
    wider = {name: scale * getattr(coefficient_priors, name) for name in ("DRIFT_SD", "_ALPHA_SD")}
    with (
        patch.multiple(coefficient_priors, **wider),
        patch.object(innovations, "PRIOR_MEAN", scale**2 * innovations.PRIOR_MEAN),
        patch.object(programs, "_programs", programs._programs if scale == 1 else {}),
    ):
        yield


def odds_of_rank(posterior: ms.Posterior, scale: float) -> float:
    """The factor by which the odds of its rank against rank 0 change when alpha's prior is so many times as wide.

    It is the posterior mean of the ratio of the two priors, leaving aside their weights against explosive roots.
    """
    draws, factors = posterior.idata.posterior, posterior.model.fit(posterior.data, "two-step").states
    feedback = draws["alpha"].values @ draws["beta"].values.swapaxes(-1, -2)
    pull = np.linalg.solve(factors.diff().cov(), feedback @ factors.cov().to_numpy() @ feedback.swapaxes(-1, -2))
    squares = np.trace(pull, axis1=-2, axis2=-1) / coefficient_priors._ALPHA_SD**2
    return float(np.exp(squares * (1 - scale**-2) / 2).mean() / scale ** draws["alpha"][0, 0].size)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("models", nargs="+", choices=CASES)
    parser.add_argument("--populations", nargs="+", default=["USA", "GBR_NP"])
    parser.add_argument("--scales", nargs="+", type=float, default=[1.0])
    options = parser.parse_args()
    warnings.simplefilter("ignore", ms.MortssWarning)
    os.environ["MORTSS_CACHE_MB"] = "0"  # a program on disk would have the priors that it was compiled with
    print(machine())
    for model, ages in (CASES[name] for name in options.models):
        for code, scale in ((code, scale) for scale in options.scales for code in options.populations):
            data = ms.read(options.hmd / code, sex="female", ages=ages, years=(1960, 2019))
            start, used = time.perf_counter(), time.process_time()
            with priors_scaled(scale):
                posterior = model.sample(data, progress=False)
            spent = f"{time.perf_counter() - start:.0f} s, {time.process_time() - used:.0f} core-seconds"
            print(f"{model}, {code}, scale {scale:g}: {spent}. {posterior.status}")
            annuity = np.quantile(posterior.forecast(1, 4000).annuity(65), [0.025, 0.5, 0.975]).round(2)
            print(f"  annuity at 65 {annuity}; {posterior.laplace_check}; peak memory so far {peak_memory():.2f} GB")
            if scale == 1 and isinstance(model.dynamics, ms.VECM):
                halved, doubled = (odds_of_rank(posterior, own) for own in (0.5, 2))
                print(f"  halving alpha's prior multiplies its rank's odds by {halved:.2g}, doubling by {doubled:.2g}")


if __name__ == "__main__":
    main()
