"""How many draws can be made, and how many are worked on at once."""

import os
from contextlib import suppress
from functools import cache
from math import prod
from numbers import Integral
from pathlib import Path

from mortss._words import counted
from mortss.errors import ModelError, warn

_MOST_RATES = 200_000_000  # 1.6 GB
_MEMORY_FOR_A_RATE = 48  # bytes: three copies on the way to a forecast, within half of the memory
_FEWEST_FOR_INTERVALS = 10
_NUMBERS_AT_ONCE = 4_000_000


def require_draws(draws: object, years: int, ages: int) -> None:
    most = most_rates() // (years * ages)
    if isinstance(draws, bool) or not isinstance(draws, Integral) or not 1 <= int(draws) <= most:
        raise ModelError(
            f"draws must be a whole number from 1 to {most:,}, not {draws!r}. Each needs {counted(years, 'year')} by "
            f"{counted(ages, 'age')}, and there is room for {most_rates():,} rates."
        )


def require_room_for_figures(draws: int, shape: tuple[int, ...]) -> None:
    """`shape` is that of one draw, with the populations first."""
    if draws * prod(shape) > most_rates():
        raise ModelError(
            f"{counted(draws, 'draw')} of {counted(shape[0], 'population')} make {draws * prod(shape):,} values, and "
            f"there is room for {most_rates():,}. Use fewer draws or a shorter horizon, central=True, or summarise."
        )


def doubt_intervals(draws: int) -> None:
    """For a page that shows intervals whatever the draws."""
    if draws < _FEWEST_FOR_INTERVALS:
        warn(f"Intervals and percentiles from {counted(draws, 'draw')} mean nothing. Use 1,000 or more with draws=.")


@cache
def most_rates() -> int:
    """Fewer where this process has little memory: the machine's, a container's, or what `ulimit` allows."""
    memories = []
    with suppress(AttributeError, ImportError, ValueError):  # Windows does not say
        import resource

        memories.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        memories.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(OSError, ValueError):
        memories.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min([_MOST_RATES, *(memory // _MEMORY_FOR_A_RATE for memory in memories if memory > 0)])


def pieces_of(count: int, numbers_each: int) -> list[slice]:
    """Slices of `count` items, such that the work on each needs little memory."""
    size = max(_NUMBERS_AT_ONCE // numbers_each, 1)
    return [slice(start, start + size) for start in range(0, count, size)]
