"""How SmoothTrend's constants were chosen: gradient descent on its forecasts in the protocol, for all 27 countries.

The model is written again here in a form that can be differentiated in its constants. Deaths are replaced by a Gaussian
approximation, there are no shocks, and the sizes and the long-run rate are those that mortss fits at each origin. The
loss is the protocol's squared errors and continuous ranked probability scores, plus a pull towards the start. It starts
from the package's constants, so a run that moves them little confirms them.

The level's profile by age is left alone. A refit undoes any change in it, by sizes so far from 1 that they loosen the
slope's prior too, and the forecasts get worse. So check a new set of constants with protocol.py.
"""

import json
import pickle
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.scipy.linalg import block_diag
from jax.scipy.stats import norm

import mortss as ms
from mortss.blocks.age_scale import PROFILE_AGES, knots_for, spline_loadings, stretched
from mortss.curves import static_effects
from mortss.curves.ages import age_grid
from mortss.data.batch import Batch
from mortss.dynamics import smooth_trend
from mortss.runtime.padding import pad_years

from common import arguments, series
from protocol import SIXTEEN

jax.config.update("jax_enable_x64", True)
ORIGINS = range(1979, 2015, 5)
HORIZONS = (1, 10, 20)
BATCH = 24
START = {
    "slope": smooth_trend.SLOPE.sd,
    "slope_length": smooth_trend.SLOPE.length,
    "slope_fading": 1 - smooth_trend.SLOPE.damping,
    "slow": smooth_trend.SLOW_SLOPE.sd,
    "slow_fading": 1 - smooth_trend.SLOW_SLOPE.damping,
    "cohort_weight": static_effects.COHORT_WEIGHT,
    "smooth_cohort_sd": static_effects.COHORT_SD[2],  # cohort_size would undo a change in the other two
    "cohort_lengths": static_effects.COHORT_LENGTHS,
    "young_long_run": smooth_trend.LONG_RUN[:4],  # at older ages it is set with longer horizons in view
    "roughness": static_effects.ROUGHNESS,
}
# Of the squared errors and the scores, for log rates and for life expectancy
WEIGHTS = np.array([[1.0, 0.6], [0.15, 0.3]])


def by_age(values: Any, ages: Any) -> Any:
    return jnp.exp(jnp.interp(ages, np.array(PROFILE_AGES, float), jnp.log(values)))


def matern(distance: Any) -> Any:
    return (1 + 3**0.5 * distance) * jnp.exp(-(3**0.5) * distance)


def cosines(sd: Any, length: Any, count: int, case: dict) -> Any:
    order = np.arange(count)
    weights = np.where(order, 1, 0.5**0.5) / (1 + (order * length) ** 2)
    waves = jnp.cos(np.pi * jnp.outer(case["stretched"], order)) * weights / jnp.sqrt((weights**2).sum() / 2)
    return by_age(sd, case["knots"])[:, None] * waves


def life_expectancy(logs: Any) -> Any:
    rates = jnp.exp(jnp.concatenate([logs, logs[-3:].mean() + 0.07 * np.arange(2, 22)]))
    return jnp.exp(rates / 2 - jnp.cumsum(rates)).sum()


def crps(error: Any, variance: Any) -> Any:
    z = error / jnp.sqrt(variance)
    return jnp.sqrt(variance) * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)


def dynamics(constants: dict, case: dict) -> tuple:
    """The states are the levels, the transitory effects, the slopes and the slow slopes."""
    n = len(case["knots"])
    fast = cosines(constants["slope"], constants["slope_length"], smooth_trend.SLOPE.cosines, case)
    slow = cosines(constants["slow"], smooth_trend.SLOW_SLOPE.length, smooth_trend.SLOW_SLOPE.cosines, case)
    fading = jnp.repeat(
        jnp.array([constants["slope_fading"], constants["slow_fading"]]), np.array([fast.shape[1], slow.shape[1]])
    )
    pushes = case["slope_by_age"][:, None] * jnp.hstack([fast, slow])
    move = block_diag(jnp.eye(n), jnp.zeros((3, 3)), jnp.diag(1 - fading)).at[:n, n + 3 :].set(pushes)
    slope_cov = case["slope_size"] ** 2 * jnp.eye(len(fading))
    innovations = block_diag(case["level_cov"], jnp.eye(3), slope_cov)
    first_slopes = (1 / (1 - (1 - fading) ** 2)).at[: fast.shape[1]].multiply(smooth_trend.FIRST_SLOPE**2)
    first_cov = block_diag(case["first_cov"], jnp.eye(3), jnp.diag(first_slopes))
    long_run = jnp.append(constants["young_long_run"], np.array(smooth_trend.LONG_RUN[4:]))
    drift = case["drift"] * by_age(long_run / np.array(smooth_trend.LONG_RUN), case["knots"])
    return move, jnp.zeros(len(move)).at[:n].set(drift), innovations, first_cov


def scores(logs_of_constants: dict, case: dict) -> Any:
    """(horizon, log rates or life expectancy, score): the squared error, the ranked score, and the coverage."""
    constants = jax.tree.map(jnp.exp, logs_of_constants)
    move, drift, innovations, first_cov = dynamics(constants, case)
    design = jnp.pad(case["loadings"], [(0, 0), (0, len(move) - case["loadings"].shape[1])])
    lag = jnp.abs(case["births"][:, None] - case["births"])
    short, smooth = constants["cohort_lengths"]
    shapes = jnp.stack([jnp.diag(1 / jnp.gradient(case["births"])), jnp.exp(-lag / short), matern(lag / smooth)])
    of_ages = case["shape_cov"] + jnp.diag(by_age(constants["roughness"], case["node_ages"]) ** 2)
    sizes = case["cohort_size"] ** np.array([1, 1, static_effects.SMOOTH_POWER])
    sd = sizes * jnp.append(np.array(static_effects.COHORT_SD[:2]), constants["smooth_cohort_sd"])
    prior = block_diag(case["pattern_size"] ** 2 * of_ages, jnp.tensordot(sd**2, shapes, 1))
    weight = by_age(constants["cohort_weight"], case["ages"])[:, None]

    def regressors(year: Any) -> Any:
        by_cohort = jax.lax.dynamic_slice_in_dim(case["by_birth"], year, len(weight))[::-1]
        return jnp.hstack([case["by_age"], weight * by_cohort])

    def filtered(carry: tuple, row: tuple) -> tuple:
        """`means` has a column for the data, and one for each static effect."""
        means, cov, information = carry
        year, working, trust = row
        errors = jnp.hstack([working[:, None], regressors(year)]) - design @ means
        weighted = trust[:, None] * design
        cov = jnp.linalg.solve(jnp.eye(len(cov)) + cov @ design.T @ weighted, cov)
        pull = weighted.T @ errors
        information += errors.T @ (trust[:, None] * errors) - pull.T @ cov @ pull
        means += cov @ pull
        onward = (move @ means).at[:, 0].add(drift), move @ cov @ move.T + innovations, information
        return jax.tree.map(partial(jnp.where, year < case["years"]), onward, carry), None

    years = case["years"]
    means = jnp.zeros((len(move), 1 + len(prior))).at[: len(case["knots"]), 0].set(case["first_mean"])
    start = means, first_cov, jnp.zeros((1 + len(prior),) * 2)
    (means, cov, information), _ = jax.lax.scan(
        filtered, start, (np.arange(len(case["trust"])), case["working"], case["trust"])
    )
    static_cov = jnp.linalg.inv(jnp.linalg.inv(prior) + information[1:, 1:])
    static = static_cov @ information[1:, 0]

    found = []
    for horizon in range(1, 1 + max(HORIZONS)):
        if horizon in HORIZONS:
            observed, noise = case["observed"][len(found)], case["noise"][len(found)]
            loads = regressors(years - 1 + horizon) - design @ means[:, 1:]
            forecast = case["standard"] + design @ means[:, 0] + loads @ static
            spread = design @ cov @ design.T + loads @ static_cov @ loads.T + jnp.diag(noise)
            life, slope = jax.value_and_grad(life_expectancy)(forecast)
            misses = (forecast - observed, jnp.diag(spread)), (life - life_expectancy(observed), slope @ spread @ slope)
            found.append([[jnp.mean(one) for one in (e**2, crps(e, v), e**2 < 3.84 * v)] for e, v in misses])
        means = (move @ means).at[:, 0].add(drift)
        cov = move @ cov @ move.T + innovations
    return jnp.array(found)


def prepared(fit: ms.Fit, whole: ms.Mortality) -> dict:
    data = fit.data
    sizes = fit.estimates
    origin = fit._record.origins[0]
    emission, system = jax.tree.map(lambda rows: rows[0], origin.values.form)
    knots = np.array(knots_for(data))
    n = len(knots)
    batch = Batch.of(data)
    nodes = static_effects.nodes_of(batch, age_grid(batch), 0)
    # Nodes that no cell has, so that cases share programs.
    births = np.append(nodes.births, nodes.births[-1] + 50 * np.arange(1, 1 + -len(nodes.births) % 16))

    def lines(places: Any, count: int) -> Any:
        return np.maximum(1 - np.abs(places[:, None] - np.arange(count)), 0)

    expected = fit.rates.values * data.exposures.values
    later = whole.select(years=(int(data.years[-1]) + 1, None))
    rows = np.minimum(np.array(HORIZONS) - 1, len(later.years) - 1)
    deaths = np.maximum(later.deaths.values[rows], 0.5)
    unit = smooth_trend.trend_shapes(tuple(knots), smooth_trend.LEVEL_SD, [smooth_trend.SLOPE])["level_cov"]
    level_sizes = np.sqrt(np.diag(system.innovation_cov)[:n] / np.diag(unit))
    of_year = sizes["transitory_size"] * emission.effects["transitory"]
    return {
        "ages": 1.0 * data.ages,
        "knots": knots,
        "stretched": stretched(knots),
        "loadings": np.hstack([spline_loadings(knots, data.ages), of_year]),
        "level_cov": system.innovation_cov[:n, :n],
        "slope_by_age": level_sizes**smooth_trend.SLOPE_POWER,
        "first_cov": system.initial_cov[:n, :n],
        "first_mean": system.initial_mean[:n],
        "drift": system.drift[:n],
        "slope_size": np.sqrt(system.innovation_cov[-1, -1]),
        "cohort_size": sizes["cohort_size"],
        "pattern_size": sizes["pattern_size"],
        "node_ages": nodes.ages,
        "shape_cov": static_effects.pattern_cov(nodes.ages, 0.0, static_effects.SHAPE_SD),
        "births": births,
        "by_age": lines(emission.curve["age_node"], len(nodes.ages)),
        "by_birth": lines(emission.curve["cohort_node"] - len(nodes.ages), len(births)),
        "standard": emission.curve["a"],
        "years": len(data.years),
        "working": pad_years(np.log(fit.rates.values) + data.deaths.values / expected - 1 - emission.curve["a"]),
        "trust": pad_years(1 / (1 / expected + sizes["dispersion"])),
        "observed": np.log(deaths / later.exposures.values[rows]),
        "noise": 1 / np.maximum(deaths, 2) + sizes["dispersion"],
        "scored": 1.0 * (np.array(HORIZONS) <= len(later.years)),
    }


def all_cases(hmd: Path) -> list[tuple[str, str, dict]]:
    """Each has its group, its series and its arrays."""
    cases = []
    for first in 0, 60:
        wholes = {
            data.name: data
            for data in series(hmd, (first, 95), 1950, 2019)
            if data.years[0] <= 1960 and (data.name.split()[0] in SIXTEEN or not first) and "GBRTENW" not in data.name
        }
        for origin in ORIGINS:
            pasts = {
                name: data.select(years=(None, origin)) for name, data in wholes.items() if data.years[-1] > origin
            }
            for name, fit in ms.SmoothTrend().fit(ms.concat(pasts), shocks=[], progress=False).items():
                group = "from 60" if first else "sixteen" if name.split()[0] in SIXTEEN else "others"
                cases.append((group, name, prepared(fit, wholes[name])))
    return cases


def tune(cases: list[tuple[str, str, dict]], rounds: int) -> None:
    """A case's scores count relative to its series' mean at the start, as in the protocol's geometric means."""
    logs = start = {name: np.log(value) for name, value in START.items()}
    series_of = np.unique([f"{group} {name}" for group, name, _ in cases], return_inverse=True)[1]
    groups = {group: np.unique(series_of[[case[0] == group for case in cases]]) for group, _, _ in cases}
    scored = np.array([case["scored"] for _, _, case in cases])[..., None, None]
    in_series = series_of == np.arange(series_of.max() + 1)[:, None]
    counts = np.tensordot(in_series, scored, 1)

    def loss(logs: dict, case: dict, weights: Any) -> tuple:
        found = scores(logs, case)
        pull = sum(((logs[name] - start[name]) ** 2).sum() for name in logs)
        return (weights * found[..., :2]).sum() + 0.002 * pull, found

    gradient = jax.jit(jax.grad(loss, has_aux=True))
    latest = np.array([gradient(logs, case, np.zeros((3, 2, 2)))[1] for _, _, case in cases])
    at_first = np.tensordot(in_series, scored * latest, 1) / counts
    batches = len(cases) // BATCH
    optimiser = optax.adam(optax.cosine_decay_schedule(0.05, rounds * batches, 0.05))
    state = optimiser.init(logs)
    rng = np.random.default_rng(0)

    def slope_of(number: int) -> dict:
        own = series_of[number]
        weights = WEIGHTS * scored[number] / counts[own] / at_first[own, ..., :2]
        slope, latest[number] = gradient(logs, cases[number][2], weights)
        return slope

    for _ in range(rounds):
        for batch in np.array_split(rng.permutation(len(cases)), batches):
            slopes = list(map(slope_of, batch))
            updates, state = optimiser.update(jax.tree.map(lambda *each: np.mean(each, axis=0), *slopes), state)
            logs = optax.apply_updates(logs, updates)
        means = np.tensordot(in_series, scored * latest, 1) / counts
        for group, rows in groups.items():
            ratios = np.exp(np.log(means[rows, ..., :2] / at_first[rows, ..., :2]).mean(axis=0))
            covered = means[rows, ..., 2].mean(axis=0)
            print(group, "over the start's:", ratios.T.round(3).tolist(), "covered:", covered.T.round(2).tolist())
        print(json.dumps({name: np.exp(value).round(5).tolist() for name, value in logs.items()}), flush=True)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--cases", type=Path, help="a file in which to keep the fits' arrays between runs")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.cases and options.cases.exists():
        cases = pickle.loads(options.cases.read_bytes())
    else:
        cases = all_cases(options.hmd)
        if options.cases:
            options.cases.write_bytes(pickle.dumps(cases))
    tune(cases, options.rounds)


if __name__ == "__main__":
    main()
