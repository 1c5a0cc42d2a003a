"""Where work runs, and how wide its batches are."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import jax

from mortss._words import require_choice
from mortss.errors import ModelError
from mortss.runtime.blas import one_blas_thread
from mortss.runtime.cores import cores

_T = TypeVar("_T")

DEFAULT_MEMORY = 2.0  # GB
_CPU_CELLS = 32768  # a wider batch leaves the cache, and is slower for each member
_CPU_WIDEST = 16
_GPU_WIDEST = 2048
_FEWEST_FOR_A_GPU = 64  # members; fewer would leave it idle between tiny kernels
_BATCHES_EACH = 3  # a thread with fewer batches than this would spend most of its time on half-empty ones
_NARROWING = 4  # on a GPU, the ratio between the widths that are compiled


class Plan(NamedTuple):
    devices: tuple
    threads: int
    widths: tuple[int, ...] = (1,)  # for which programs are compiled, widest first
    stop: threading.Event | None = None  # set when nobody waits for the answer any more
    backwards: bool = False  # every other block takes its parts so, and then two threads compile different programs

    def width_for(self, members: int) -> int:
        """The widest that they fill to three quarters, or else the narrowest."""
        return next((width for width in self.widths if 4 * members >= 3 * width), self.widths[-1])

    def for_block(self, members: int) -> "Plan":
        """One CPU takes a block that would leave most of its lanes empty one member at a time."""
        if len(self.devices) == 1 and self.devices[0].platform == "cpu" and 2 * members < self.widths[0]:
            return self._replace(widths=(1,))
        return self


@dataclass(frozen=True)
class Resources:
    """The arguments of `Model.fit` that say nothing about the answer."""

    device: str | None = None
    executor: Any = None
    memory: float = DEFAULT_MEMORY
    progress: bool = True

    def __post_init__(self) -> None:
        require_choice("device", self.device, [None, "cpu", "gpu"])
        if isinstance(self.memory, bool) or not isinstance(self.memory, Real) or not self.memory > 0:
            raise ModelError(f"memory must be a positive number of gigabytes, not {self.memory!r}.")
        if self.executor is None:
            self.devices(1)
        elif not hasattr(self.executor, "submit"):
            raise ModelError(f"executor must be a Dask Client or a concurrent.futures Executor, not {self.executor!r}.")
        elif isinstance(self.executor, ProcessPoolExecutor) and _forks(self.executor):
            raise ModelError(
                "This executor forks, and JAX hangs in a forked process. Make it with "
                "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))."
            )

    def devices(self, members: int) -> tuple:
        if self.device is None and members < _FEWEST_FOR_A_GPU:
            with suppress(RuntimeError):  # JAX may have been told to use no CPU
                return tuple(jax.local_devices(backend="cpu"))
        try:
            return tuple(jax.local_devices(backend=self.device))
        except RuntimeError:
            raise ModelError(
                f"JAX finds no {str(self.device).upper()} on this machine. For an NVIDIA card, install the cuda extra "
                "with `pip install '.[cuda]'` in a clone of mortss. Otherwise leave the device out."
            ) from None

    def room(self, bytes_each: int) -> int:
        """The members that the memory holds at once."""
        return max(int(self.memory * 1e9 // bytes_each), 1)

    def plan(self, count: int, cells: int, bytes_each: int, threads: int | None = None) -> Plan:
        """For `count` members, each working on `cells` numbers at a time and holding `bytes_each`."""
        devices, room = self.devices(count)[:count], self.room(bytes_each)
        on_cpu = devices[0].platform == "cpu"
        threads = min(threads or max(cores() // (len(devices) if on_cpu else 1), 1), -(-count // len(devices)), room)
        each = min(count, room) // (threads * len(devices))
        widest = min(each // _BATCHES_EACH, _CPU_CELLS // cells, _CPU_WIDEST) if on_cpu else min(each, _GPU_WIDEST)
        widest = 1 << (max(widest, 1).bit_length() - 1)
        # Each width is compiled separately, which only a GPU's wide batches repay.
        widths = [widest] if on_cpu else narrowing(widest)
        return Plan(devices, threads, tuple(len(devices) * width for width in widths))

    def alone(self) -> Any:
        """A context for work on one population, whose chains and draws may fill the cores."""
        here = self if self.executor is None else Resources()  # the device is then the workers'
        return following(Plan(here.devices(1)[:1], cores()))


def narrowing(widest: int) -> list[int]:
    return [widest, *narrowing(widest // _NARROWING)] if widest > 2 * _NARROWING**2 else [widest]


def _forks(executor: Any) -> bool:
    return bool(executor._mp_context.get_start_method() == "fork")


_plan: ContextVar[Plan | None] = ContextVar("plan", default=None)


def current_plan() -> Plan:
    return _plan.get() or Plan(Resources().devices(1)[:1], 1)


@contextmanager
def following(plan: Plan) -> Iterator[None]:
    """Programs that this thread calls run as `plan` says, and in double precision."""
    token = _plan.set(plan)
    try:
        with one_blas_thread(), jax.enable_x64(True):
            yield
    finally:
        _plan.reset(token)


def in_threads(function: Callable[[Any], _T], items: Sequence[Any]) -> list[_T]:
    """XLA lets go of the interpreter's lock, so threads fill the cores."""
    plan, stop = current_plan(), threading.Event()
    if min(plan.threads, len(items)) < 2:
        return [function(item) for item in items]

    def run(item: Any) -> _T:
        with following(plan._replace(threads=1, stop=stop)):
            return function(item)

    with ThreadPoolExecutor(plan.threads) as threads:
        try:
            return list(threads.map(run, items))
        except BaseException:
            stop.set()
            raise
