"""A posterior, as users see it."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from mortss.bayes.laplace_check import LaplaceCheck
from mortss.data.mortality import Mortality
from mortss.forecast.origin import for_every_row
from mortss.results.drawn_deaths import data_groups, simulated_deaths
from mortss.results.fit import Fit, Specification
from mortss.results.history import past_predictors
from mortss.results.record import Record
from mortss.results.stack import Row
from mortss.statespace.arrays import in_64_bits

_PREDICTED = 100  # draws of each chain


class Posterior(Fit):
    """What `model.sample` returns. It works as a Fit does, with these differences.

    method: "nuts" or "laplace".
    converged: for NUTS, whether R-hat, the effective sample sizes and the divergences all pass.
    params: the median as `estimate`, the standard deviation as `se`, the 95% interval, and the diagnostics.
    factors, states, rates: posterior medians. loglik, aic, bic, roots and state_space are those at the mode.
    laplace_check: for counts and Heligman-Pollard, how good Laplace's approximation is; otherwise None.
    """

    def __init__(self, model: Specification, data: Mortality, record: Record, groups: dict[str, xr.Dataset]) -> None:
        super().__init__(model, data, record)
        self._groups, check = groups, record.extras.get("laplace_check")
        self.laplace_check: LaplaceCheck | None = LaplaceCheck(*check) if check else None

    @cached_property
    @in_64_bits
    def idata(self) -> Any:
        """ArviZ's own type. `posterior_predictive` has at most 100 draws of each chain.

        The terms in `log_likelihood` are each year's given the years before it. They are not leave-one-out terms, so
        compare models with `ms.leave_future_out`, not with ArviZ's `loo`.
        """
        from mortss.bayes.arviz_link import inference_data

        ((observation, origin),), (chains, draws) = self._members, self._shape
        kept, rng = np.arange(0, draws, -(-draws // _PREDICTED)), np.random.default_rng(self._record.extras["seed"])
        some = origin.at((draws * np.arange(chains)[:, None] + kept).ravel())
        predictor = past_predictors(observation, origin, some.form.emission, some.factors)
        noise = for_every_row(some.form.emission.noise, len(predictor))
        deaths = simulated_deaths(observation.noise, noise, predictor, self.data, rng)
        return inference_data(self._groups | data_groups("posterior_predictive", deaths, chains, kept, self.data))

    @property
    def _shape(self) -> tuple[int, int]:
        return self._groups["posterior"].sizes["chain"], self._groups["posterior"].sizes["draw"]

    def _as_row(self) -> Row:
        return Row(replace(super()._as_row().stack, posteriors=[self._groups]), 0)
