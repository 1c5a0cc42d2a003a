"""How observed deaths scatter round the rates."""

from mortss.noise.base import Noise
from mortss.noise.binomial import Binomial
from mortss.noise.gaussian import Gaussian
from mortss.noise.poisson import NegativeBinomial, Poisson

NOISES: dict[str, type[Noise]] = {
    "gaussian": Gaussian,
    "poisson": Poisson,
    "binomial": Binomial,
    "negbin": NegativeBinomial,
}
