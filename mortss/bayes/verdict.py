"""Whether a posterior can be trusted, and what to try if not."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._words import counted
from mortss.bayes.laplace_check import LARGEST_SPREAD, LaplaceCheck

_LARGEST_R_HAT = 1.01
_FEWEST_EFFECTIVE = 400
_MOST_DIVERGENT = 0.005
_HOPELESS_R_HAT = 1.2
_LARGEST_NORMAL_ERROR = 1.0


def diverges_often(stats: dict[str, NDArray]) -> bool:
    """Whether first draws are so near the limit that more of them might well pass it."""
    return bool(stats["diverging"].mean() > 0.6 * _MOST_DIVERGENT)


class Mixing(NamedTuple):
    names: list[str]
    r_hat: NDArray  # NaN for a parameter that is fixed
    ess_bulk: NDArray
    ess_tail: NDArray
    stats: dict[str, NDArray]  # (chain, draw)

    @property
    def needs_more(self) -> bool:
        """Whether more draws are likely to help."""
        return not self._mixed and self._worst < _HOPELESS_R_HAT

    @property
    def _worst(self) -> float:
        return float(np.nanmax(self.r_hat, initial=0)) or np.inf  # if nothing varies, the chains never moved

    @property
    def _fewest(self) -> float:
        return float(np.nanmin(self.ess_bulk, initial=self.stats["lp"].size * 10))

    @property
    def _mixed(self) -> bool:
        return self._worst <= _LARGEST_R_HAT and self._fewest >= _FEWEST_EFFECTIVE

    def verdict(self, max_depth: int) -> tuple[bool, str]:
        (chains, draws), divergent = self.stats["lp"].shape, int(self.stats["diverging"].sum())
        figures = (
            f"{counted(chains, 'chain')} of {draws:,} draws; R-hat at most {self._worst:.3f}, effective sample size at "
            f"least {self._fewest:,.0f}, {counted(divergent, 'divergence')}"
        )
        advice = []
        if not self._mixed:
            slowest = self.names[int(np.nan_to_num(self.r_hat).argmax())]
            remedy = (
                "raise draws and warmup"
                if self.needs_more
                else "the posterior may have several modes: simplify the dynamics"
            )
            advice.append(f"{slowest} mixes worst; {remedy}, or use firmer priors")
            if (self.stats["tree_depth"] >= max_depth).mean() > 0.1:
                advice.append("many trajectories were cut short: raise max_tree_depth")
        if divergent >= _MOST_DIVERGENT * chains * draws:
            advice.append("against the divergences, raise target_accept towards 0.99")
        return not advice, "; ".join([f"{'Did not converge' if advice else 'Converged'}: {figures}", *advice]) + "."


def on_normal_draws(at_mode: bool, count: int, invalid: int, errors: NDArray, dimension: int) -> tuple[bool, str]:
    """`errors` are the draws' true log-densities less the normal's, up to a constant."""
    status = f"{count - invalid:,} draws from a normal approximation round the mode"
    status += f"; {invalid:,} more had no likelihood, and were left out" * bool(invalid)
    if not at_mode:
        return False, f"Did not converge: the mode was not reached; {status}; try method='nuts'."
    if invalid > 0.05 * count:
        return False, f"Did not converge: {status}; try method='nuts'."
    # Every coordinate's slight skew adds to the errors, so more are allowed with more coordinates.
    spread = np.ptp(np.quantile(errors, [0.05, 0.95])) / 3.3
    if spread > _LARGEST_NORMAL_ERROR * np.sqrt(max(dimension, 16)):
        return False, (
            f"Did not converge: {status}, which fails here, since its error in log-density varies by {spread:.3g} "
            "between draws; use method='nuts'."
        )
    return True, f"Converged: {status}."


def on_explosive(explosive: int, made: int) -> list[str]:
    return (
        [f"the bound on the roots binds: {explosive / made:.1%} of the draws were explosive, and were drawn again"]
        if explosive
        else []
    )


def on_laplace(check: LaplaceCheck) -> list[str]:
    if check.spread <= LARGEST_SPREAD and check.efficiency >= 0.05:
        return []
    return [
        f"Laplace's approximation is doubtful here: its error varies by {check.spread:.2g} in log-likelihood between "
        f"draws, with an importance-sampling efficiency of {check.efficiency:.0%}. Group the ages or use fewer factors."
    ]
