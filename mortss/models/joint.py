"""Models of several populations in one state space."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from mortss._words import require_choice
from mortss.curves.base import Curve
from mortss.curves.common_response import LiLeeCurve, SharedLeeCarter
from mortss.curves.joint import joint_curve
from mortss.curves.lee_carter import LeeCarterCurve
from mortss.data.batch import Batch
from mortss.data.mortality import Mortality
from mortss.dynamics.arima import ARIMA
from mortss.dynamics.base import Dynamics
from mortss.errors import DataError, ModelError
from mortss.models.presets import LeeCarter
from mortss.models.state_space import StateSpaceModel
from mortss.noise.base import Noise, joined_cautions
from mortss.noise.joint import JointNoise
from mortss.results.record import Records

_MOST_FACTORS = 24  # the dynamics' parameters grow with their square
_SOME_TREND, _LARGEST_MISMATCH = 0.05, 0.25  # in log rates over the fitted years; as a share of that


@dataclass(frozen=True, repr=False)
class _Together(StateSpaceModel):
    """The structure depends on the populations, so most of it is checked only when they are known."""

    def __post_init__(self) -> None:
        self._check_arguments()

    def _separately(self, data: Mortality) -> bool:
        return False

    def _parts(self, data: Mortality | None) -> tuple[Curve, Dynamics, Noise]:
        populations = tuple(data.populations) if data else ()
        if len(populations) < 2:
            raise DataError(f"{type(self).__name__} takes two or more populations: join them with ms.concat.")
        curve = self._curve_for(self._curve(data), populations)
        if len(curve.factor_names) > _MOST_FACTORS:
            raise ModelError(
                f"These populations have {len(curve.factor_names)} factors between them, and the limit of a joint "
                f"model is {_MOST_FACTORS}. Fit them in smaller groups, or each on its own."
            )
        return curve, self.dynamics, JointNoise(curve.link, self._noise(curve, data), populations)

    def _curve_for(self, member: Curve, populations: tuple[str, ...]) -> Curve:
        return joint_curve(member, populations)


@dataclass(frozen=True, repr=False)
class Joint(_Together):
    """`model`'s curve for each population, and one set of dynamics for all their factors.

    The factors are named like k1_male, and run through the populations fastest: k1_male, k1_female, k2_male, ...

    dynamics, noise: by default the model's own.
    shared: whether Lee-Carter's age response b is the same for all.
    """

    model: StateSpaceModel
    _: KW_ONLY
    dynamics: Any = None
    noise: Any = None
    shared: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.model, StateSpaceModel) or isinstance(self.model, _Together) or self.model._reference:
            raise ModelError(f"Joint takes a model of one population, such as ms.CBD(), not {self.model!r}.")
        if self.model._parts(None)[1] != self.model.dynamics:
            raise ModelError(
                f"{type(self.model).__name__}'s dynamics are those of one population. Fit each on its own."
            )
        if getattr(self.model, "discrepancy", False):
            raise ModelError("A joint model takes no discrepancy. Leave it out, or fit each population on its own.")
        for name in ("dynamics", "noise"):
            object.__setattr__(self, name, getattr(self, name) or getattr(self.model, name))
        super().__post_init__()
        require_choice("shared", self.shared, [True, False])
        if self.shared and not (isinstance(self.model, LeeCarter) and self.model.adjust == "none"):
            raise ModelError("shared=True shares Lee-Carter's age response, so it needs LeeCarter, without adjust.")

    def _curve(self, data: Mortality | None) -> Curve:
        return self.model._with(noise=self.noise)._curve(data)

    def _curve_for(self, member: Curve, populations: tuple[str, ...]) -> Curve:
        if self.shared and isinstance(member, LeeCarterCurve):
            return SharedLeeCarter(member.link, member, populations)
        return super()._curve_for(member, populations)

    def _check_method(self, method: str, shocks: bool = False) -> None:
        self.model._check_method(method, shocks)

    def _prepared(self, data: Batch) -> Batch:
        return self.model._prepared(data)

    def _plain(self, data: Mortality) -> Self:
        return self._with(model=self.model._plain(data))


@dataclass(frozen=True, kw_only=True, repr=False)
class LiLee(_Together):
    """The augmented common factor model: log m[p,t,x] = a[p,x] + B[x] K[t] + b[p,x] k_p[t].

    dynamics: by default K is a random walk with drift and each k an independent stationary AR(1), so the ratios of
        the populations' rates stay bounded. Other dynamics need not keep them so.
    """

    dynamics: Any = None

    def _check_arguments(self) -> None:
        LeeCarter(noise=self.noise)
        if self.dynamics is not None:
            super()._check_arguments()

    def _curve(self, data: Mortality | None) -> Curve:
        return LeeCarter(noise=self.noise)._curve(data)

    def _curve_for(self, member: Curve, populations: tuple[str, ...]) -> Curve:
        assert isinstance(member, LeeCarterCurve)
        return LiLeeCurve(member.link, member, populations)

    def _parts(self, data: Mortality | None) -> tuple[Curve, Dynamics, Noise]:
        curve, dynamics, noise = super()._parts(data)
        orders = dict.fromkeys(curve.factor_names, (1, 0, 0)) | {"K": (0, 1, 0)}
        return curve, dynamics or ARIMA(orders, correlated=False), noise

    def _cautions(self, data: Batch, records: Records) -> list[list[str]]:
        """The likelihood hardly tells a common trend in K from one in every k, but only K's goes on in a forecast."""
        cautions: list[list[str]] = [[] for _ in data.names]
        for found, states, loadings in zip(cautions, records.states, records.loadings, strict=True):
            known = states[np.isfinite(states).all(axis=1)]
            changes = loadings.mean(axis=0) * (known[-1] - known[0])  # in the mean log rate, by factor
            whole = changes.sum()
            common = changes[list(records.state).index("K")]
            if self.dynamics is None and abs(whole) > _SOME_TREND and abs(common / whole - 1) > _LARGEST_MISMATCH:
                found.append(
                    f"The common factor K carries {common / whole:.0%} of the populations' past trend, and only that "
                    "part goes on in a forecast. Use method='two-step', or Pooled."
                )
        return joined_cautions(cautions, super()._cautions(data, records))
