"""Effective draws a second, beside a plain NumPyro model that samples the factors too.

France, males, 1950-2006, ages 0-95; the PFM with a random walk and Gaussian noise. Each runs three chains in turn, with
400 steps of warm-up and NumPyro's default acceptance rate, starts at the estimates, and is timed without compiling. A
chain's lowest effective sample size counts.
"""

import time
import warnings
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpy.typing import NDArray
from numpyro.infer import NUTS, init_to_value

import mortss as ms
from mortss.bayes.arviz_link import diagnostics
from mortss.curves.pfm import BOUNDS

from common import arguments, machine

MODEL, WARMUP, DRAWS = ms.PFM(noise="gaussian"), 400, 1000
SEEDS = range(3)
LOG_AGES = np.log(np.maximum(np.arange(96), 1))


def plain(logs: NDArray, first: NDArray, scale: NDArray) -> None:
    """Its priors are mortss's, but for the covariance, which has NumPyro's usual one on the same scale."""
    own = {name: numpyro.sample(name, dist.LogUniform(bound.low, bound.high)) for name, bound in BOUNDS.items()}
    sigma2 = numpyro.sample("sigma2", dist.LogNormal(np.log(0.01), 2.5))
    drift, sd = numpyro.sample("drift", dist.Normal(0, 3 * scale)), numpyro.sample("sd", dist.HalfNormal(2 * scale))
    root = sd[:, None] * numpyro.sample("correlation", dist.LKJCholesky(4))
    numpyro.deterministic("cov", (root @ root.T)[np.triu_indices(4)])
    factors = numpyro.sample("factors", dist.ImproperUniform(dist.constraints.real, (), (len(logs), 4)))
    steps = dist.MultivariateNormal(drift, scale_tril=root).log_prob(jnp.diff(factors, axis=0))
    numpyro.factor("walk", steps.sum() + dist.Normal(first, 1).log_prob(factors[0]).sum())
    hump, adult = -own["lambda2"] * (LOG_AGES - jnp.log(own["k"])) ** 2, own["lambda3"] * (LOG_AGES - np.log(95))
    born = np.arange(96) > 0
    loadings = [jnp.ones(96), jnp.exp(-own["lambda1"] * np.arange(96)), born * jnp.exp(hump), born * jnp.exp(adult)]
    numpyro.sample("logs", dist.Normal(factors @ jnp.stack(loadings), jnp.sqrt(sigma2)), obs=logs)


def plain_speed(data: ms.Mortality) -> Iterator[tuple[float, float]]:
    start = MODEL.fit(data, "two-step")
    factors, changes = start.factors.to_numpy(), start.factors.diff().dropna()
    values = dict(start.params.estimate[[*BOUNDS, "sigma2"]]) | {"factors": factors, "drift": changes.mean().to_numpy()}
    values |= {"sd": changes.std().to_numpy(), "correlation": np.linalg.cholesky(changes.corr())}
    given = np.log(data.rates.values), factors[0], values["sd"]
    kernel = NUTS(plain, init_strategy=init_to_value(values=values))
    state = kernel.init(jax.random.PRNGKey(0), WARMUP, model_args=given)

    def step(state: tuple, _: None) -> tuple:
        state = kernel.sample(state, given, {})
        return state, state.z

    chain = jax.jit(lambda state: jax.lax.scan(step, state, length=WARMUP + DRAWS)[1]).lower(state).compile()
    for seed in SEEDS:
        began = time.perf_counter()
        free = jax.block_until_ready(chain(state._replace(rng_key=jax.random.PRNGKey(seed))))
        spent, draws = time.perf_counter() - began, jax.vmap(kernel.postprocess_fn(given, {}))(free)
        table = np.hstack([draws[name][WARMUP:].reshape(DRAWS, -1) for name in (*BOUNDS, "sigma2", "drift", "cov")])
        yield diagnostics(table[None])[:, 1].min(), spent


def own_speed(data: ms.Mortality) -> Iterator[tuple[float, float]]:
    MODEL.sample(data, chains=1, warmup=20, draws=20, progress=False)
    for seed in SEEDS:
        began = time.perf_counter()
        posterior = MODEL.sample(
            data, seed=seed, chains=1, warmup=WARMUP, draws=DRAWS, target_accept=0.8, progress=False
        )
        yield posterior.params["ess_bulk"].min(), time.perf_counter() - began


def main() -> None:
    data = ms.read(arguments(__doc__).parse_args().hmd / "FRATNP", sex="male", ages=(0, 95), years=(1950, 2006))
    warnings.simplefilter("ignore")
    numpyro.enable_x64()
    runs = {"mortss": list(own_speed(data)), "plain": list(plain_speed(data))}
    found = {name: np.sum(own, axis=0) for name, own in runs.items()}
    print(machine())
    for name, (size, spent) in found.items():
        print(f"{name}: {size:.0f} effective draws in {spent:.1f} s, {size / spent:.2f} a second")
        print(f"  draws and seconds by seed: {np.round(runs[name]).tolist()}")
    print(f"ratio: {np.divide(*found['mortss']) / np.divide(*found['plain']):.1f}")


if __name__ == "__main__":
    main()
