"""What the benchmark scripts share."""

import argparse
import os
import platform
import resource
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

import jax
import numpy as np

import mortss as ms
from mortss.core.problem import Problem
from mortss.core.structure import dimension
from mortss.runtime.programs import compile_options


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    default = Path(__file__).parents[2] / "shared" / "data" / "hmd"
    parser.add_argument("--hmd", type=Path, default=default, help="a folder with a subfolder for each HMD population")
    return parser


def run_cases(description: str | None, *functions: Callable[[Path], None]) -> None:
    """Those that the command line names, each with the HMD folder."""
    cases, parser = {own.__name__: own for own in functions}, arguments(description)
    parser.add_argument("cases", nargs="+", choices=cases)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ms.MortssWarning)
    print(machine())
    for name in options.cases:
        cases[name](options.hmd)


def series(hmd: Path, ages: tuple[int, int], first: int, last: int = 9999) -> Iterator[ms.Mortality]:
    """Each sex of each population, over as much of the years as it has."""
    for folder in sorted(path for path in hmd.iterdir() if path.is_dir()):
        for sex in ("female", "male"):
            data = ms.read(folder, sex=sex, ages=ages)
            yield data.select(years=(max(first, data.years[0]), min(last, data.years[-1])))


def seconds(function: Callable[[], object], repeats: int = 1) -> float:
    """The median wall time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - start)
    return median(times)


def gradient_of(model: ms.Model, data: ms.Mortality) -> tuple[Callable, Problem]:
    """A call that gives the log-likelihood and its gradient at the starting values, compiled as a fit's is."""
    problem = model.problem(data)
    inputs = jax.device_put((problem, np.zeros(dimension(problem.transforms))))

    def height_and_gradient(problem: Problem, move: jax.Array) -> tuple[jax.Array, jax.Array]:
        found = problem.evaluate(move, problem.guess_from(problem.factors))
        return found.height, found.gradient

    return partial(jax.jit(height_and_gradient, compiler_options=compile_options(jax.devices()[0])), *inputs), problem


def peak_memory(who: int = resource.RUSAGE_SELF) -> float:
    """In GB."""
    return resource.getrusage(who).ru_maxrss / 2**20


def machine() -> str:
    return f"Python {platform.python_version()}, JAX {jax.__version__}, {os.cpu_count()} cores, {jax.default_backend()}"
