"""The named models."""

from dataclasses import KW_ONLY, dataclass

from mortss._words import require_choice, require_integer
from mortss.curves.base import Curve
from mortss.curves.cbd import CBDCurve
from mortss.curves.lee_carter import LeeCarterCurve
from mortss.curves.pfm import PFMCurve
from mortss.errors import ModelError
from mortss.model import Model
from mortss.noise.links import LINKS, Link


@dataclass(frozen=True, repr=False)
class LeeCarter(Model):
    """log m[t,x] = a[x] + b[x] k[t], where b sums to 1 and k to 0.

    factors: the number of terms b[x] k[t].
    adjust: "deaths" moves each year's k to match its total deaths, in a two-step fit.
    link: "log" for log m or "logit" for logit q. By default "logit" with binomial noise, otherwise "log".
    """

    factors: int = 1
    _: KW_ONLY
    adjust: str = "none"
    link: str | None = None

    def _curve(self) -> Curve:
        require_integer("factors", self.factors, 1, 10)
        require_choice("adjust", self.adjust, ["none", "deaths"])
        if self.dynamics._needs_origin:
            raise ModelError(
                "Lee-Carter's k has no natural zero: a constant moves freely between k and a. Relations without "
                "a constant would depend on that choice, so use deterministic='restricted_constant' instead."
            )
        return LeeCarterCurve(_link(self.link, self.noise), self.factors, self.adjust == "deaths")


@dataclass(frozen=True, kw_only=True, repr=False)
class CBD(Model):
    """logit q[t,x] = k1[t] + k2[t] (x - mean age). Meant for ages from about 55.

    link: "logit" for logit q or "log" for log m.
    """

    link: str = "logit"

    def _curve(self) -> Curve:
        return CBDCurve(_link(self.link, self.noise))


@dataclass(frozen=True, kw_only=True, repr=False)
class PFM(Model):
    """The parametric factor model, for the whole of life; N is the oldest age.

        log m[t,x] = level[t] + infant[t] exp(-lambda1 x) + hump[t] exp(-lambda2 (log x - log k)²)
                     + adult[t] (x / N)^lambda3

    link: "log" for log m or "logit" for logit q. By default "logit" with binomial noise, otherwise "log".
    """

    link: str | None = None

    def _curve(self) -> Curve:
        return PFMCurve(_link(self.link, self.noise))


def _link(name: str | None, noise: str) -> Link:
    name = name or ("logit" if noise == "binomial" else "log")
    require_choice("link", name, LINKS)
    return LINKS[name]
