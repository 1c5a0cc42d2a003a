"""What a forecast can start from, by the names that saved files use; and a pool of them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss.forecast.paths import Origin, Paths, Request
from mortss.forecast.posterior_paths import Draws
from mortss.forecast.trend_paths import Trends
from mortss.runtime.programs import Steps


class Pool(NamedTuple):
    members: list[dict[str, Any]]  # each is {its kind: the origin}
    weights: NDArray

    @classmethod
    def of(cls, origins: list[Any], weights: NDArray) -> "Pool":
        return cls([{type(origin).__name__: origin} for origin in origins], weights)

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Pool":
        origins = [ORIGINS[kind].restored(own) for member in saved["members"] for kind, own in member.items()]
        return cls.of(origins, saved["weights"])

    def simulate(self, structures: tuple, request: Request) -> Steps[Paths]:
        """Each draw is one member's. The central path is the weighted mean of their log rates."""
        rng = np.random.default_rng(request.seed)
        whose = rng.permutation(np.cumsum(self.weights).searchsorted((np.arange(request.draws) + 0.5) / request.draws))
        central, drawn = 1.0, []
        for number, (member, structure) in enumerate(zip(self.members, structures, strict=True)):
            count, (origin,) = int((whose == number).sum()), member.values()
            own = yield from origin.simulate(
                structure, request._replace(draws=count or 1, seed=int(rng.integers(2**62)))
            )
            central = central * own.central ** self.weights[number]
            drawn.append(own.drawn[:count])
        return Paths(np.asarray(central), np.concatenate(drawn)[whose.argsort(kind="stable").argsort()])


ORIGINS: dict[str, Any] = {kind.__name__: kind for kind in (Origin, Draws, Trends, Pool)}
