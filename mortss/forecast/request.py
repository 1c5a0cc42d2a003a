"""What is asked of a forecast."""

from typing import Any, NamedTuple

from mortss._words import require_choice, require_integer
from mortss.actuarial.limits import require_draws
from mortss.forecast.assumptions import DEFAULTS, stated

LONGEST_HORIZON = 500
_LONGEST_REVISION = 32


class Request(NamedTuple):
    horizon: int
    draws: int
    seed: int
    vary_parameters: bool = True
    jump_off: str = "fitted"
    long_term_rate: Any = None
    convergence: int = DEFAULTS["convergence"]
    revised_after: int | None = None

    def assuming(self, assumptions: dict[str, Any]) -> "Request":
        """With a fit's assumptions wherever it leaves them to the fit."""
        return self._replace(**assumptions | stated(self._asdict()))

    def check(self, ages: int, earlier_years: int = 0) -> "Request":
        """`earlier_years` are drawn before the horizon begins."""
        require_integer("horizon", self.horizon, 1, LONGEST_HORIZON)
        require_draws(self.draws, earlier_years + self.horizon, ages)
        require_integer("seed", self.seed, 0, 2**63 - 1)
        require_choice("jump_off", self.jump_off, ["fitted", "observed"])
        require_integer("convergence", self.convergence, 1, LONGEST_HORIZON)
        if self.revised_after is not None:
            require_integer("revised_after", self.revised_after, 1, _LONGEST_REVISION)
        return self
