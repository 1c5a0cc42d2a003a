"""How SmoothTrend's constants were chosen: gradient descent on its forecasts of the sixteen countries, to 2019.

The model is written again here in a form that can be differentiated in its constants: deaths are replaced by a
Gaussian approximation, the sizes are 1, and one pass of an augmented Kalman filter serves all the origins. The loss is
the protocol's squared errors, plus logarithmic scores that calibrate the intervals, plus a pull towards the start.
"""

import json
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.scipy.linalg import block_diag
from scipy.ndimage import gaussian_filter1d

from mortss.blocks.age_scale import knots_between, spline_loadings, stretched
from mortss.curves.smooth import standard_log_rates

from common import arguments, series
from protocol import SIXTEEN

jax.config.update("jax_enable_x64", True)
AGES, NODES = np.arange(96), np.array([0, 10, 25, 50, 75, 95.0])
YEARS, ORIGINS, HORIZONS = 70, np.arange(29, 65, 5), np.array([1, 10, 20])
KNOTS = np.array(knots_between(0, 95))
BORN = np.subtract.outer(np.arange(YEARS + 20), AGES) + 95
START = {
    "level": [0.02, 0.022, 0.03, 0.016, 0.009, 0.011],
    "level_length": 0.06,
    "level_common": 0.6,  # odds
    "transitory": [0.015, 0.015, 0.014, 0.011, 0.017, 0.025],
    "transitory_length": 0.4,
    "slope": [0.002, 0.0035, 0.003, 0.0028, 0.0028, 0.0012],
    "slope_length": 0.5,
    "slope_fading": 0.07,
    "cohort": [0.4, 0.5, 0.7, 1.0, 1.0, 0.7],
    "cohort_sd": [0.01, 0.02, 0.03],  # independent, short and smooth
    "cohort_length": [4.0, 12.0],
    "rough": [0.1, 0.05, 0.02, 0.015, 0.015, 0.015],
    "dispersion": 4e-4,
}
# These are set, not tuned. Tuned, they would learn with hindsight that 1980-2019 was a good time for the old.
LONG_RUN = jnp.array([0.035, 0.03, 0.017, 0.016, 0.0175, 0.006])  # near the sixteen's mean since 1950
SLOW, SLOW_LENGTH, SLOW_DAMPING = jnp.array([0.0012, 0.0012, 0.001, 0.001, 0.0008, 0.0004]), 1.2, 0.98


def by_age(values: Any, ages: Any) -> Any:
    return jnp.exp(jnp.interp(ages * 1.0, NODES, jnp.log(values)))


def matern(distance: Any) -> Any:
    return (1 + 3**0.5 * distance) * jnp.exp(-(3**0.5) * distance)


def cosines(sd: Any, length: Any, count: int, ages: Any) -> Any:
    order = np.arange(count)
    weights = np.where(order, 1, 0.5**0.5) / (1 + (order * length) ** 2)
    waves = np.cos(np.pi * np.outer(stretched(ages), order)) * weights / jnp.sqrt((weights**2).sum() / 2)
    return by_age(sd, ages)[:, None] * waves


def life_expectancy(logs: Any, first: int) -> Any:
    rates = jnp.exp(jnp.concatenate([logs, logs[-3:].mean() + 0.07 * np.arange(2, 22)])) * (np.arange(116) >= first)
    return jnp.exp(rates / 2 - jnp.cumsum(rates)).sum()


def scores(logs_of_constants: dict, data: dict) -> Any:
    """By horizon: the squared errors of log rates and life expectancy, their log scores, and their coverages."""
    c, n = jax.tree.map(jnp.exp, logs_of_constants), len(KNOTS)
    counted = data["first"] <= AGES
    slopes = jnp.hstack([cosines(c["slope"], c["slope_length"], 6, KNOTS), cosines(SLOW, SLOW_LENGTH, 3, KNOTS)])
    damping = jnp.concatenate([jnp.full(6, 1 - c["slope_fading"]), jnp.full(3, SLOW_DAMPING)])
    move = block_diag(jnp.eye(n), jnp.zeros((3, 3)), jnp.diag(damping)).at[:n, n + 3 :].set(slopes)
    drift = jnp.zeros(n + 12).at[:n].set(-by_age(LONG_RUN, KNOTS))
    apart, sd = np.abs(np.subtract.outer(*[stretched(KNOTS)] * 2)), by_age(c["level"], KNOTS)
    level = jnp.outer(sd, sd) * (c["level_common"] + matern(apart / c["level_length"])) / (1 + c["level_common"])
    shocks = block_diag(level, jnp.eye(12))
    design = jnp.hstack(
        [spline_loadings(KNOTS, AGES), cosines(c["transitory"], c["transitory_length"], 3, AGES), np.zeros((96, 9))]
    )
    lag = np.abs(np.subtract.outer(*[np.arange(BORN.max() + 1)] * 2))
    shapes = np.eye(len(lag)), jnp.exp(-lag / c["cohort_length"][0]), matern(lag / c["cohort_length"][1])
    prior = block_diag(
        jnp.diag(by_age(c["rough"], AGES) ** 2), sum(s**2 * k for s, k in zip(c["cohort_sd"], shapes, strict=True))
    )
    cohorts = by_age(c["cohort"], AGES)[None, :, None] * (BORN[:, :, None] == np.arange(len(lag)))
    columns = jnp.concatenate([jnp.broadcast_to(np.eye(96), (len(BORN), 96, 96)), cohorts], axis=2)
    weights = counted / (1 / data["expected"] + c["dispersion"])

    def year(carry: tuple, row: tuple) -> tuple:
        (means, cov, information), (own, weight) = carry, row
        error, weighted = own - design @ means, weight[:, None] * design
        cov = jnp.linalg.solve(jnp.eye(n + 12) + cov @ design.T @ weighted, cov)
        pull = weighted.T @ error
        information += error.T @ (weight[:, None] * error) - pull.T @ cov @ pull
        means += cov @ pull
        return ((move @ means).at[:, 0].add(drift), move @ cov @ move.T + shocks, information), (means, cov)

    def origin(carry: tuple, rows: tuple) -> tuple:
        carry, (means, covs) = jax.lax.scan(year, carry, rows)
        return carry, (means[-1], covs[-1], carry[2])

    rows = jnp.concatenate([data["working"][:65, :, None], columns[:65]], axis=2), weights[:65]
    first = jnp.diag(jnp.concatenate([jnp.full(n, 4.0), jnp.ones(3), 1 / (1 - damping**2)]))
    start = jnp.zeros((n + 12, 1 + len(prior))), first, jnp.zeros((1 + len(prior),) * 2)
    _, found = jax.lax.scan(origin, start, jax.tree.map(lambda own: own.reshape(13, 5, *own.shape[1:]), rows))
    totals, prior_precision = [], jnp.linalg.inv(prior)
    for place, last in enumerate(ORIGINS):
        means, cov, information = (own[place + 5] for own in found)
        precision = prior_precision + information[1:, 1:]
        effects = jnp.linalg.solve(precision, information[1:, 0])
        mean, row = means[:, 0] - means[:, 1:] @ effects, []
        for step in range(1, min(20, YEARS - 1 - last) + 1):
            mean, cov = move @ mean + drift, move @ cov @ move.T + shocks
            if step not in HORIZONS:
                continue
            t = last + step
            forecast, own = (
                data["standard"] + design @ mean + columns[t] @ effects,
                1 / data["expected"][t] + c["dispersion"],
            )
            own += by_age(c["cohort"], AGES) ** 2 / jnp.diag(precision)[96 + BORN[t]]
            error, variance = forecast - data["observed"][t], ((design @ cov) * design).sum(axis=1) + own
            life, slope = jax.value_and_grad(life_expectancy)(forecast, data["first"])
            miss = life - life_expectancy(data["observed"][t], data["first"])
            life_variance = slope @ design @ cov @ design.T @ slope + slope**2 @ own
            by_cell = error**2, jnp.log(variance) + error**2 / variance, error**2 < 3.84 * variance
            whole = miss**2, jnp.log(life_variance) + miss**2 / life_variance, miss**2 < 3.84 * life_variance
            row.append(jnp.array([[(own * counted).sum() / counted.sum() for own in by_cell], whole]))
        totals.append(jnp.stack([*row, *[jnp.zeros((2, 3))] * (3 - len(row))]))
    return sum(totals) / (ORIGINS[:, None] + HORIZONS < YEARS).sum(axis=0)[:, None, None]


def prepared(data: Any, first: int) -> dict:
    deaths, exposures = data.deaths.values, data.exposures.values
    observed, standard = np.log(np.maximum(deaths, 0.5) / exposures), standard_log_rates(AGES, data.sex)
    rates = gaussian_filter1d(deaths + 0.05, 2, axis=0) / gaussian_filter1d(exposures, 2, axis=0)
    walk = np.zeros((3, 2))
    for place, horizon in enumerate(HORIZONS):
        for last in (scored := ORIGINS[ORIGINS + horizon < YEARS]):
            pair = observed[last] + horizon * (observed[last] - observed[0]) / last, observed[last + horizon]
            lives = [life_expectancy(own, first) for own in pair]
            walk[place] += np.array([((pair[0] - pair[1])[first:] ** 2).mean(), (lives[0] - lives[1]) ** 2]) / len(
                scored
            )
    working = np.log(rates) + deaths / (rates * exposures) - 1 - standard
    return {
        "working": working,
        "expected": rates * exposures,
        "observed": observed,
        "standard": standard,
        "first": first,
        "walk": walk,
    }


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--steps", type=int, default=96)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    chosen = [own for own in series(options.hmd, (0, 95), 1950, 2019) if own.name.split()[0] in SIXTEEN]
    cases = [prepared(own, first) for first in (0, 60) for own in chosen]
    logs = start = {name: np.log(value) for name, value in START.items()}

    def loss(logs: dict, data: dict) -> tuple:
        found = scores(logs, data)
        errors = jnp.log(found[:, :, 0] / data["walk"]) @ jnp.array([1.0, 0.25]) @ jnp.array([1.5, 1.0, 1.0])
        pull = sum(((logs[name] - start[name]) ** 2).sum() for name in logs)
        return errors + (found[:, :, 1] @ jnp.array([0.6, 0.15])).sum() + 0.01 * pull, found

    gradient, rng = jax.jit(jax.grad(loss, has_aux=True)), np.random.default_rng(0)
    optimiser = optax.adam(optax.cosine_decay_schedule(0.06, options.steps, 0.05))
    state, latest = optimiser.init(logs), np.full((len(cases), 3, 2, 3), np.nan)
    order = np.concatenate([rng.permutation(len(cases)) for _ in range(options.steps)])
    for step, batch in enumerate(order[: 4 * options.steps].reshape(-1, 4), 1):
        slopes, latest[batch] = zip(*(gradient(logs, cases[number]) for number in batch), strict=True)
        updates, state = optimiser.update(jax.tree.map(lambda *own: sum(own) / 4, *slopes), state)
        logs = optax.apply_updates(logs, updates)
        if step % 16 == 0:
            ratios = np.log(latest[..., 0] / [case["walk"] for case in cases]).reshape(2, -1, 3, 2)
            print(
                step,
                np.exp(ratios.mean(axis=1)).transpose(0, 2, 1).round(3).tolist(),
                latest[:32, ..., 2].mean(axis=0).T.round(2).tolist(),
            )
            print(json.dumps({name: np.exp(value).round(5).tolist() for name, value in logs.items()}), flush=True)


if __name__ == "__main__":
    main()
