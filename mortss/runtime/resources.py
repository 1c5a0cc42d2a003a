"""Where work runs, and how it is cut into batches."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import jax

from mortss._words import require_choice
from mortss.errors import ModelError
from mortss.runtime.cores import cores

DEFAULT_MEMORY = 2.0  # GB
# On a CPU a wider batch leaves the cache, and is slower for each member.
_CPU_CELLS = 4096
_CPU_WIDEST = 4
_BATCHES_EACH = 4  # a thread with fewer batches than this would spend most of its time on half-empty ones


class Plan(NamedTuple):
    devices: tuple
    threads: int
    width: int  # of a batch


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
            self.devices()
        elif not hasattr(self.executor, "submit"):
            raise ModelError(f"executor must be a Dask Client or a concurrent.futures Executor, not {self.executor!r}.")

    def devices(self) -> tuple:
        try:
            return tuple(jax.local_devices(backend=self.device))
        except RuntimeError:
            raise ModelError(
                f"JAX finds no {str(self.device).upper()} on this machine. For an NVIDIA card, install the cuda extra "
                "with `pip install '.[cuda]'` in a clone of mortss. Otherwise leave the device out."
            ) from None

    def plan(self, count: int, cells: int, bytes_each: int, threads: int | None = None) -> Plan:
        """For `count` procedures, each working on `cells` numbers at a time and holding `bytes_each`."""
        devices = self.devices()[:count]
        on_cpu, room = devices[0].platform == "cpu", max(int(self.memory * 1e9 // bytes_each), 1)
        # On a GPU, one thread prepares a batch while the other's runs.
        threads = min(threads or (max(cores() // len(devices), 1) if on_cpu else 2), -(-count // len(devices)), room)
        shares = threads * len(devices)
        widest = min(count // shares // _BATCHES_EACH, _CPU_CELLS // cells, _CPU_WIDEST) if on_cpu else count // shares
        each = max(min(widest, room // shares), 1)
        return Plan(devices, threads, len(devices) << (each.bit_length() - 1))  # few widths, so few compilations
