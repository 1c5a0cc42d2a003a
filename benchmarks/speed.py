"""mortss beside statsmodels and dynamax on one problem, in one run.

France, males, 1950-2006, ages 0-95; the PFM with a VAR in differences and Gaussian noise: 35 parameters and 8
states. All three start from the same estimates and must agree on the log-likelihood there.

A shared machine's speed drifts. So statsmodels' long fit is paused five times, the short things are timed in each
pause, and their means are compared.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from statsmodels.tsa.statespace.mlemodel import MLEModel

import mortss as ms
from mortss.core.structure import dimension

from common import arguments, gradient_of, machine, peak_memory, seconds

MODEL = ms.PFM(dynamics=ms.DiffVAR(1), noise="gaussian")
ITERATIONS, PAUSES = 300, 5
AGES = np.arange(96)
LOWER = np.tril_indices(4)
PLACE = np.eye(16)[np.ravel_multi_index(LOWER, (4, 4))].T


def matrices(xp: ModuleType, theta: Any) -> tuple:
    """The peers' parameters: five logarithms, the constant, phi, and a Cholesky factor."""
    lambda1, lambda2, lambda3, k, sigma2 = xp.exp(theta[:5])
    log_age = np.log(np.maximum(AGES, 1))
    hump, adult = xp.exp(-lambda2 * (log_age - xp.log(k)) ** 2), xp.exp(lambda3 * (log_age - np.log(95)))
    loadings = xp.stack([xp.ones(96), xp.exp(-lambda1 * AGES), hump * (AGES > 0), adult * (AGES > 0)], axis=1)
    phi, root, both = (
        theta[9:25].reshape(4, 4),
        (PLACE @ theta[25:]).reshape(4, 4),
        np.vstack([np.eye(4)] * 2),
    )
    transition = xp.hstack([np.eye(8, 4), both @ phi])
    return (
        loadings @ np.eye(4, 8),
        sigma2 * np.eye(96),
        transition,
        both @ theta[5:9],
        both @ root @ root.T @ both.T,
    )


class Statsmodels(MLEModel):
    def __init__(self, values: NDArray, mean: NDArray, cov: NDArray) -> None:
        super().__init__(values, k_states=8, k_posdef=8)
        self.ssm.initialize_known(np.array(mean), np.array(cov))
        self.ssm.filter_univariate = True  # its fastest filter here
        self["selection"] = np.eye(8)

    def update(self, params: NDArray, **options: Any) -> None:
        names = "design", "obs_cov", "transition", "state_intercept", "state_cov"
        for name, matrix in zip(names, matrices(np, super().update(params, **options)), strict=True):
            self[name] = matrix


def dynamax_loglik(values: NDArray, mean: NDArray, cov: NDArray) -> Callable:
    from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params

    def loglik(theta: Any) -> Any:
        design, noise, transition, drift, innovations = matrices(jnp, theta)
        params = make_lgssm_params(mean, cov, transition, innovations, design, noise, dynamics_bias=drift)
        return lgssm_filter(params, jnp.asarray(values)).marginal_loglik

    return jax.jit(jax.value_and_grad(loglik))


def whole_process(folder: Path) -> dict[str, float]:
    """Seconds of `mortss fit` with an empty and a filled cache."""
    options = "--sex male --ages 0-95 --years 1950-2006 --model pfm --dynamics diffvar --noise gaussian"
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "mortss", "fit", str(folder), *options.split(), "--out", scratch]
        call = partial(subprocess.run, command, check=True, capture_output=True, env={"XDG_CACHE_HOME": scratch})
        return {"mortss fit, empty cache": seconds(call), "mortss fit, filled cache": seconds(call)}


def paused_fit(peer: Statsmodels, theta: NDArray, measure: Callable[[], dict]) -> tuple[NDArray, float, pd.DataFrame]:
    """statsmodels' estimates, its own seconds, and what was measured in its pauses."""
    rows, pauses, iterations, spell = [], [], count(), ITERATIONS // PAUSES

    def pause(_: NDArray) -> None:
        if next(iterations) % spell == spell // 2:
            pauses.append(seconds(lambda: rows.append(measure())))

    start = time.perf_counter()
    reached = peer.fit(theta, maxiter=ITERATIONS, maxfun=10**6, disp=False, return_params=True, callback=pause)
    return reached, time.perf_counter() - start - sum(pauses), pd.DataFrame(rows)


def main() -> None:
    folder = arguments(__doc__).parse_args().hmd / "FRATNP"
    whole_process(folder)
    memory = peak_memory(resource.RUSAGE_CHILDREN)  # now, since a child's figure starts from its parent's
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    os.environ["MORTSS_CACHE_MB"] = "0"
    warnings.simplefilter("ignore")
    data = ms.read(folder, sex="male", ages=(0, 95), years=(1950, 2006))
    cold_fit, fit = seconds(lambda: MODEL.fit(data)), MODEL.fit(data)

    ours, problem = gradient_of(MODEL, data)
    curve, process, noise, _ = MODEL._structure().constrain(
        problem.transforms, jnp.zeros(dimension(problem.transforms))
    )
    logs = np.log([curve[name] for name in ("lambda1", "lambda2", "lambda3", "k")] + [noise["sigma2"]])
    theta = np.concatenate(
        [logs, process["terms"].ravel(), process["gamma"].ravel(), np.linalg.cholesky(process["cov"])[LOWER]]
    )
    given = np.log(data.rates.values), fit.state_space.initial_mean, fit.state_space.initial_cov

    peer, dynamax = Statsmodels(*given), partial(dynamax_loglik(*given), theta)
    compile_time, dynamax_compile = seconds(ours), seconds(dynamax)
    np.testing.assert_allclose([peer.loglike(theta), dynamax()[0]], float(ours()[0]), rtol=1e-6)
    scorer = Statsmodels(*given)

    def measure() -> dict[str, float]:
        return {
            "gradient, mortss": seconds(ours, 500),
            "gradient, statsmodels": seconds(lambda: scorer.score(theta), 3),
            "gradient, dynamax": seconds(dynamax, 7),
            "warm fit": seconds(lambda: MODEL.fit(data), 3),
        } | whole_process(folder)

    reached, peer_fit, times = paused_fit(peer, theta, measure)
    print(machine())
    print(f"compiling value and gradient: mortss {compile_time:.1f} s, dynamax {dynamax_compile:.1f} s")
    print(f"fit, mortss: {cold_fit:.1f} s with compiling, log-likelihood {fit.loglik:.3f}")
    print(f"fit, statsmodels: {peer_fit:.1f} s, log-likelihood {peer.loglike(reached):.3f}")
    print(f"peak memory of mortss fit: {memory:.2f} GB")
    table = times.agg(["mean", "min", "max"]).T
    means = table["mean"]
    table["ratio"] = (means / means["gradient, mortss"]).where(means.index.str.startswith("gradient"), peer_fit / means)
    print("seconds, and how many times faster mortss is:", table.to_string(float_format="{:.4g}".format), sep="\n")


if __name__ == "__main__":
    main()
