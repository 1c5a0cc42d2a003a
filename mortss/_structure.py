"""A curve, a factor process and a noise, put together."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array
from mortss._blocks import Block, Chart
from mortss.curves.base import Curve
from mortss.dynamics.base import Dynamics, Process
from mortss.noise.base import Noise


class Parts(NamedTuple):
    """One of something for each block."""

    curve: Any
    process: Any
    noise: Any


@dataclass(frozen=True)
class Structure:
    """All that is static about a model, and so the key under which its programs are compiled."""

    curve: Curve
    process: Process
    noise: Noise

    @classmethod
    def of(cls, curve: Curve, dynamics: Dynamics, noise: Noise) -> "Structure":
        process = dynamics._process(curve.factor_names)
        dynamics._check(curve.factor_names, curve.gauge)
        return cls(curve, process, noise)

    @property
    def blocks(self) -> tuple[Block, Block, Block]:
        return self.curve, self.process, self.noise

    def charts(self, params: Parts, factors: NDArray) -> Parts:
        return Parts(*(block.chart(own, factors) for block, own in zip(self.blocks, params, strict=True)))

    def recentred(self, charts: Parts, params: Parts, factors: NDArray) -> Parts:
        """The charts laid out afresh, after a long walk to `params`."""
        return self.charts(params, factors)

    def weighed(self, charts: Parts, move: Array) -> tuple[Parts, Array]:
        """The parameters, and what an estimator adds to their log-likelihood."""
        params = self.unpack(charts, move)
        return params, self.process.log_weight(params.process)

    def unpack(self, charts: Parts, move: Array) -> Parts:
        """The parameters at the charts' coordinates plus `move`, which runs through the blocks in order."""
        pieces = zip(self.blocks, moved(charts, move), strict=True)
        return Parts(*(block.unpack(*chart) for block, chart in pieces))


def moved(charts: Any, move: Any) -> list[Chart]:
    ends = np.cumsum([chart.coords.size for chart in charts])
    return [
        Chart(chart.anchor, chart.coords + move[end - chart.coords.size : end])
        for chart, end in zip(charts, ends, strict=True)
    ]


def dimension(charts: Any) -> int:
    return sum(chart.coords.size for chart in charts)
