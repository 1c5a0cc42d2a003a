"""Heligman and Pollard (1980): childhood, the accident hump and senescence.

    eight parameters:  q / (1 - q) = A^((x + B)^C) + D exp(-E (log x - log F)²) + G H^x
    nine parameters:   q           = A^((x + B)^C) + D exp(-E (log x - log F)²) + G H^x / (1 + K G H^x)

A time-varying parameter is a factor on a log or logit scale. K may be negative, but how far depends on G and
H, so its factor is the logit of the last term at the oldest age, as a share of what the peaks of the
others leave of 1.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from mortss.blocks.base import ANGLE, Interval, Parameter, Transform, as_coords
from mortss.blocks.priors import Priors
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Curve, Guess, require_whole_life
from mortss.curves.heligman_pollard_guess import rough_parameters
from mortss.data.batch import Batch
from mortss.noise.base import Noise
from mortss.noise.relative import RelativeError
from mortss.runtime.programs import Program
from mortss.statespace.arrays import Array, Params

SHARES = "ACDGK"  # these lie between 0 and 1, and have a logit scale; the rest have a log scale
# Of the yearly fits. For K they bound the share described above.
BOUNDS = {
    "A": Interval(1e-8, 0.5),
    "B": Interval(1e-10, 5.0),
    "C": Interval(1e-3, 0.999),
    "D": Interval(1e-8, 0.5),
    "E": Interval(0.01, 500.0),
    "F": Interval(10.0, 150.0),
    "G": Interval(1e-12, 0.1),
    "H": Interval(1.0, 1.3),
    "K": Interval(1e-6, 0.999),
}
# A constant serves every year, so it is kept where its term means what it should.
_CONSTANT_BOUNDS = BOUNDS | {"B": Interval(1e-5, 5.0), "F": Interval(12.0, 45.0)}
_PRIOR_SD = {"A": 1.0, "B": 2.0, "C": 0.5, "D": 1.0, "E": 1.0, "F": 0.3, "G": 2.0, "H": 0.03, "K": 1.0}
_HUMPS = ((20.0, 15.0), (20.0, 3.0), (30.0, 1.5), (60.0, 1.0), (140.0, 1.0))  # (F, E) to restart from


@dataclass(frozen=True)
class HeligmanPollardCurve(Curve):
    letters: str
    constant: tuple[str, ...]
    fixed: tuple[str, ...]
    loss: str
    # A number or "median" for each fixed parameter. They reach compiled code through the transform's constants.
    values: tuple[Any, ...] = field(compare=False, repr=False)

    @property
    def varying(self) -> list[str]:
        return [letter for letter in self.letters if letter not in self.constant + self.fixed]

    @property
    def factor_names(self) -> tuple[str, ...]:
        return tuple(f"logit_{letter}" if letter in SHARES else f"log_{letter}" for letter in self.varying)

    @property
    def prior_sd(self) -> NDArray:
        return np.array([_PRIOR_SD[letter] for letter in self.varying])

    @property
    def factor_bounds(self) -> tuple[NDArray, NDArray]:
        low, high = np.transpose([_to_factor(c, np.array([BOUNDS[c].low, BOUNDS[c].high])) for c in self.varying])
        return low, high

    def criterion(self, noise: Noise) -> Noise:
        return noise if self.loss == "likelihood" else RelativeError(self.link, self.loss == "deaths")

    @property
    def pilot(self) -> Curve | None:
        given = {letter: value for letter, value in zip(self.fixed, self.values, strict=True) if value != "median"}
        return None if len(given) == len(self.fixed) else replace(self, fixed=(*given,), values=(*given.values(),))

    def from_pilot(self, yearly: dict[str, NDArray]) -> Curve:
        values = [
            np.nanmedian(yearly[letter], axis=1) if value == "median" else value
            for letter, value in zip(self.fixed, self.values, strict=True)
        ]
        return replace(self, values=tuple(values))

    @property
    def constants_by_age(self) -> tuple[str, ...] | None:
        return ()

    def guess(self, data: Batch, grid: AgeGrid) -> Guess:
        require_whole_life("Heligman-Pollard", data)
        params = {letter: np.full(len(data), value) for letter, value in zip(self.fixed, self.values, strict=True)}
        rough = rough_parameters(data, grid, params, odds="K" not in self.letters)
        rough = {letter: np.clip(rough[letter], 1.01 * ends.low, 0.99 * ends.high) for letter, ends in BOUNDS.items()}
        for letter in self.constant:
            params[letter] = np.ones(len(data)) if letter == "K" else np.median(rough[letter], axis=1)
        return Guess(params, np.stack([_to_factor(c, rough[c]) for c in self.varying], axis=2))

    def restarts(self, factors: NDArray) -> list[NDArray]:
        """The hump is what has local minima, so it is tried in several places, and as the neighbours have it."""
        starts = [np.roll(factors, shift, axis=1) for shift in (-1, 1)]
        starts.append(np.median(factors, axis=1, keepdims=True) + 0 * factors)
        for centre, sharpness in _HUMPS:
            starts.append(factors.copy())
            for letter, value in {"B": 0.03, "C": 0.11, "D": 5e-4, "E": sharpness, "F": centre}.items():
                if letter in self.varying:
                    starts[-1][..., self.varying.index(letter)] = _to_factor(letter, value)
        return starts

    def predictor(self, params: Params, factors: Array, grid: AgeGrid) -> Array:
        total, _ = self._total(params, factors, grid)
        return jnp.log(grid.mean(-jnp.log1p(-total) if "K" in self.letters else jnp.log1p(total)))

    def _total(self, params: Params, factors: Array, grid: AgeGrid) -> tuple[Array, Array | None]:
        """The right-hand side (year, node), and K."""
        states = {letter: factors[:, j, None] for j, letter in enumerate(self.varying)}
        logs = {c: jax.nn.log_sigmoid(state) if c in SHARES else state for c, state in states.items()}
        logs |= {c: jnp.log(params[c]).reshape(1, 1) for c in self.constant + self.fixed if c != "K"}
        ages = grid.ages[None, :]
        # At age 0 the hump is 0; log 0 must not be formed, or its gradient is NaN.
        distance = jnp.log(jnp.where(ages > 0, ages, 1.0)) - logs["F"]
        hump = (ages > 0) * jnp.exp(logs["D"] - jnp.exp(logs["E"]) * distance**2)
        child = jnp.exp(logs["A"] * jnp.exp(jnp.exp(logs["C"]) * jnp.log(ages + jnp.exp(logs["B"]))))
        young = child + hump
        gompertz = logs["G"] + ages * logs["H"]
        if "K" not in self.letters:
            return young + jnp.exp(gompertz), None
        if "K" in states:
            highest = jnp.maximum(gompertz[:, :1], gompertz[:, -1:])
            bend = jnp.exp(-logs["K"]) / (1 - child[:, :1] - jnp.exp(logs["D"])) - jnp.exp(-highest)
        else:
            bend = params["K"]
        return young + 1 / (jnp.exp(-gompertz) + bend), bend

    def readable(self, params: Params, factors: NDArray, grid: AgeGrid) -> dict[str, NDArray]:
        by_letter = zip(self.varying, np.moveaxis(factors, -1, 0), strict=True)
        values = {letter: expit(path) if letter in SHARES else np.exp(path) for letter, path in by_letter}
        if "K" in values:
            values["K"] = np.asarray(_total.batch(self, params, factors, grid)[1])[..., 0]
        return values

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        coords = [params[c] if c == "K" else _CONSTANT_BOUNDS[c].coord(params[c]) for c in self.constant]
        return Transform({letter: params[letter] for letter in self.fixed}, as_coords(coords, len(factors)))

    def constrain(self, constants: Params, coords: Array) -> Params:
        return constants | {
            c: coords[j] if c == "K" else _CONSTANT_BOUNDS[c].value(coords[j]) for j, c in enumerate(self.constant)
        }

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        from numpyro.distributions import Normal

        return start | {
            c: priors.sample(c, start[c], Normal(1.0, 2.0))
            if c == "K"
            else _CONSTANT_BOUNDS[c].prior(c, start[c], priors)
            for c in self.constant
        }

    def report(self, params: Params) -> list[Parameter]:
        return [Parameter(params[letter], letter) for letter in sorted(self.constant + self.fixed)]

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {c: (_CONSTANT_BOUNDS[c].low, _CONSTANT_BOUNDS[c].high) for c in self.constant if c != "K"}

    def folds(self, size: int) -> list[str]:
        return ["" if letter == "K" else ANGLE for letter in self.constant]

    def boundaries(self, params: Params) -> dict[str, str]:
        found = [_CONSTANT_BOUNDS[c].boundary(c, params[c]) for c in self.constant if c != "K"]
        return {name: phrase for each in found for name, phrase in each.items()}

    def formula(self, params: Params) -> list[str]:
        young = "{A}^((x + {B})^{C}) + {D} exp(-{E} (log x - log {F})^2)"
        if "K" in self.letters:
            law = "q[t,x] = " + young + " + {G} {H}^x / (1 + {K} {G} {H}^x)"
        else:
            law = "q[t,x] / (1 - q[t,x]) = " + young + " + {G} {H}^x"
        symbols = {letter: f"{letter}[t]" if letter in self.varying else letter for letter in self.letters}
        lines = [f"{law.format(**symbols)},  m = -log(1 - q)"]
        return lines + ["logit_K: the last term at the oldest age, as a share of what the others' peaks leave of 1"] * (
            "K" in self.varying
        )


_total = Program(HeligmanPollardCurve._total)


def _to_factor(letter: str, value: NDArray | float) -> NDArray:
    return logit(value) if letter in SHARES else np.log(value)
