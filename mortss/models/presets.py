"""The named curves."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from math import inf
from numbers import Real

from mortss._words import as_names, require_choice, require_integer
from mortss.blocks.age_scale import knots_for
from mortss.curves.base import Curve
from mortss.curves.cbd import CBDCurve
from mortss.curves.heligman_pollard import SHARES, HeligmanPollardCurve
from mortss.curves.lee_carter import LeeCarterCurve
from mortss.curves.level import LevelCurve
from mortss.curves.pfm import PFMCurve
from mortss.data.mortality import Mortality
from mortss.effects.base import Effect
from mortss.effects.discrepancy import Discrepancy
from mortss.effects.transitory import Transitory
from mortss.errors import ModelError
from mortss.models.state_space import StateSpaceModel
from mortss.noise.links import LINKS, Link

_RESPONSE_SPACING = 0.14  # of the knots of a smooth b, on the stretched scale of age


@dataclass(frozen=True, kw_only=True, repr=False)
class WithDiscrepancy(StateSpaceModel):
    discrepancy: bool = False

    def _check_arguments(self) -> None:
        super()._check_arguments()
        require_choice("discrepancy", self.discrepancy, [True, False])

    def _effects(self, data: Mortality) -> tuple[Effect, ...]:
        return (Discrepancy(knots_for(data)), Transitory()) if self.discrepancy else ()

    def _check_method(self, method: str, shocks: bool = False) -> None:
        super()._check_method(method, shocks)
        if self.discrepancy and method != "one-step":
            raise ModelError("A discrepancy is told from the curve only by their dynamics, so it needs one step.")


@dataclass(frozen=True, repr=False)
class LeeCarter(WithDiscrepancy):
    """log m[t,x] = a[x] + b[x] k[t], where b sums to 1 and k to 0.

    factors: the number of terms b[x] k[t].
    adjust: "deaths" moves each year's k to match its total deaths, in a two-step fit.
    link: "log" for log m or "logit" for logit q. By default "logit" with binomial noise, otherwise "log".
    discrepancy: whether to add a persistent, smooth departure from the curve, which forecasts much better.
    """

    factors: int = 1
    _: KW_ONLY
    adjust: str = "none"
    link: str | None = None

    def _curve(self, data: Mortality | None) -> Curve:
        require_integer("factors", self.factors, 1, 10)
        require_choice("adjust", self.adjust, ["none", "deaths"])
        # A smooth discrepancy cannot undo the noise in a free b, which a forecast would carry on for ever.
        knots = knots_for(data, _RESPONSE_SPACING / self.factors) if self.discrepancy else ()
        return LeeCarterCurve(chosen_link(self.link, self.noise), self.factors, self.adjust == "deaths", knots)

    def _check_method(self, method: str, shocks: bool = False) -> None:
        super()._check_method(method, shocks)
        if self.adjust != "none" and method != "two-step":
            raise ModelError("adjust='deaths' is a stage of the classical estimator: fit with method='two-step'.")


@dataclass(frozen=True, kw_only=True, repr=False)
class CBD(WithDiscrepancy):
    """logit q[t,x] = k1[t] + k2[t] (x - mean age). Meant for ages from about 55.

    link: "logit" for logit q or "log" for log m.
    discrepancy: whether to add a persistent, smooth departure from the curve, which forecasts much better.
    """

    link: str = "logit"

    def _curve(self, data: Mortality | None) -> Curve:
        return CBDCurve(chosen_link(self.link, self.noise))


@dataclass(frozen=True, kw_only=True, repr=False)
class PFM(WithDiscrepancy):
    """The parametric factor model, for the whole of life; N is the oldest age.

        log m[t,x] = level[t] + infant[t] exp(-lambda1 x) + hump[t] exp(-lambda2 (log x - log k)²)
                     + adult[t] (x / N)^lambda3

    link: "log" for log m or "logit" for logit q. By default "logit" with binomial noise, otherwise "log".
    discrepancy: whether to add a persistent, smooth departure from the curve, which forecasts much better.
    """

    link: str | None = None

    def _curve(self, data: Mortality | None) -> Curve:
        return PFMCurve(chosen_link(self.link, self.noise))


@dataclass(frozen=True, repr=False)
class HeligmanPollard(WithDiscrepancy):
    """Childhood, the accident hump and senescence, with q = 1 - exp(-m).

        form 8:  q / (1 - q) = A^((x + B)^C) + D exp(-E (log x - log F)²) + G H^x
        form 9:  q           = A^((x + B)^C) + D exp(-E (log x - log F)²) + G H^x / (1 + K G H^x)

    constant: parameters that are estimated, but the same in every year.
    fixed: parameters that are not estimated, by name: a number, or "median" for the median of yearly fits.
        It overrides `constant`. Parameters that are neither constant nor fixed vary with time.
    loss: what the yearly fits of a two-step fit minimise: the squared "relative" error in q, the same
        weighted by "deaths", or minus the noise's "likelihood".
    discrepancy: whether to add a persistent, smooth departure from the curve, which forecasts much better.
    """

    form: int = 8
    _: KW_ONLY
    constant: Sequence[str] = ("B", "F")
    fixed: Mapping[str, float | str] = field(default_factory=dict, hash=False)
    loss: str = "relative"

    def __post_init__(self) -> None:
        if not isinstance(self.fixed, Mapping):
            raise ModelError(f"fixed must be a dict like {{'B': 1.0, 'F': 'median'}}, not {self.fixed!r}.")
        object.__setattr__(self, "constant", as_names("constant", self.constant))
        object.__setattr__(self, "fixed", {name: _fixed_value(name, value) for name, value in self.fixed.items()})
        super().__post_init__()

    def _curve(self, data: Mortality | None) -> Curve:
        require_choice("form", self.form, [8, 9])
        require_choice("loss", self.loss, ["relative", "deaths", "likelihood"])
        letters = "ABCDEFGHK"[: int(self.form)]
        for name in (*self.constant, *self.fixed):
            require_choice(f"A parameter of form {self.form}", name, letters)
        fixed = tuple(sorted(self.fixed))
        constant = tuple(sorted(set(self.constant) - set(fixed)))
        if len(constant + fixed) == len(letters):
            raise ModelError("At least one parameter must vary with time: leave it out of constant and fixed.")
        values = tuple(self.fixed[name] for name in fixed)
        return HeligmanPollardCurve(LINKS["log"], letters, constant, fixed, self.loss, values)


@dataclass(frozen=True, kw_only=True, repr=False)
class Level(StateSpaceModel):
    """log m[t] = level[t], for data with one age group, such as the age-standardised rate of a cause.

    noise: "poisson" or "negbin". The others have no first step here, since each year fits exactly.
    """

    noise: str = "poisson"

    def _curve(self, data: Mortality | None) -> Curve:
        require_choice("Level's noise", self.noise, ["poisson", "negbin"])
        return LevelCurve(LINKS["log"])


def _fixed_value(name: str, value: object) -> float | str:
    low, high = (-inf, inf) if name == "K" else (0, 1) if name in list(SHARES) else (0, inf)
    if value == "median":
        return "median"
    if isinstance(value, Real) and low < float(value) < high:
        return float(value)
    raise ModelError(f"fixed[{name!r}] must be 'median' or a number between {low} and {high}, not {value!r}.")


def chosen_link(name: str | None, noise: str) -> Link:
    name = name or ("logit" if noise == "binomial" else "log")
    require_choice("link", name, LINKS)
    return LINKS[name]
