"""The result of a chi-squared test."""

from dataclasses import dataclass

from scipy.special import chdtrc


@dataclass(frozen=True, repr=False)
class ChiSquared:
    name: str
    statistic: float
    df: int

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.df, max(self.statistic, 0)))

    def __repr__(self) -> str:
        return f"{self.name}: {self.statistic:.4g} on {self.df} df, p = {self.p_value:.3g}"
