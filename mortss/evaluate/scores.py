"""A backtest's scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mortss._words import require_choice, require_integer, require_probability, table_text
from mortss.errors import DataError

_AXES = ("population", "origin", "age")
_FEWEST_ORIGINS = 8
_LOSSES = ("mse", "mape", "life_mse", "crps", "life_crps")
_OF_LIVES = ["life_mse", "life_coverage", "life_crps"]
_COLUMNS = ["mse", "relative_mse", "mape", "mpe", "life_mse", "coverage", "life_coverage", "crps", "life_crps", "cells"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What `ms.backtest` returns.

    cells: log rates (model, population, origin, horizon, age): the `forecast`, its interval's `lower` and `upper`,
        its `crps`, what was `observed`, and the `last` before the forecast. Also life expectancy at the first age,
        `forecast_life` with `lower_life`, `upper_life` and `crps_life`, and `observed_life`.
    fits: whether each fit converged, and its status.

    All models are scored on the same cells: those that were observed, and that every model could forecast.
    """

    cells: xr.Dataset
    fits: pd.DataFrame

    @property
    def summary(self) -> pd.DataFrame:
        """The scores by model and horizon."""
        return self.by()

    def by(self, *axes: str) -> pd.DataFrame:
        """The scores by model, horizon and any of "population", "origin" and "age".

        mse: of log rates. relative_mse: that over the no-change forecast's.
        mape, mpe: the mean absolute and the mean percentage error of the rates; positive if forecasts were too high.
        life_mse: of life expectancy. coverage, life_coverage: of the intervals for rates and for life expectancy.
        crps, life_crps: the continuous ranked probability score, of log rates and of life expectancy.
        cells: how many were scored.
        """
        for axis in axes:
            require_choice("Each axis", axis, [*_AXES, "horizon"])
        losses, kept = self._losses(), ["model", "horizon", *(axis for axis in _AXES if axis in axes)]
        over = [axis for axis in _AXES if axis not in axes]
        means = losses.drop_vars(_OF_LIVES if "age" in axes else [], errors="ignore").mean(over)
        means = means.assign(relative_mse=means["paired"] / means["no_change"], cells=losses["mse"].count(over))
        table = means.to_dataframe(kept)
        return table.loc[table["cells"] > 0, [name for name in _COLUMNS if name in table]]

    def relative_to(self, benchmark: str, scores: Sequence[str] = ("mse", "life_mse")) -> pd.DataFrame:
        """By model and horizon: each population's `scores` over the benchmark's, then their geometric mean."""
        for score in scores:
            require_choice("Each score", score, _LOSSES)
        require_choice("benchmark", benchmark, self.cells["model"].values.tolist())
        table = self.by("population").filter(list(scores))
        logs = np.log(table) - np.log(table.loc[benchmark].reindex(table.index.droplevel("model")).to_numpy())
        return np.exp(logs.groupby(["model", "horizon"], sort=False).mean())

    def confidence_set(
        self, horizon: int, score: str = "mse", *, size: float = 0.1, block: int | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """Hansen, Lunde and Nason's model confidence set: each model's mean loss, p-value and whether it is `included`.

        The losses are by origin, as means over ages and populations. They overlap, so they are resampled in blocks of
        origins, by default as long as the horizon but at most a third of them.
        """
        from arch.bootstrap import MCS

        losses = self._losses()
        require_choice("horizon", horizon, losses["horizon"].values.tolist())
        require_choice("score", score, [name for name in _LOSSES if name in losses])
        require_probability("size", size)
        own = losses[score].sel(horizon=horizon)
        means = own.mean([axis for axis in own.dims if axis not in ("model", "origin")])
        table = pd.DataFrame(means.T.to_pandas()).dropna()
        if table.shape[1] < 2 or len(table) < _FEWEST_ORIGINS or table.T.duplicated().any():
            raise DataError(
                f"A confidence set needs two or more different models and {_FEWEST_ORIGINS} origins, and at horizon "
                f"{horizon} there are {table.shape[1]} and {len(table)}."
            )
        if block is None:
            block = int(np.clip(np.ceil(horizon / np.diff(table.index).min()), 2, len(table) // 3))
        require_integer("block", block, 1, len(table) // 2)
        test = MCS(table, size, reps=5000, block_size=block, bootstrap="circular", seed=seed)
        test.compute()
        p_values = test.pvalues["Pvalue"].reindex(table.columns)
        return pd.DataFrame({score: table.mean(), "p_value": p_values, "included": p_values > size})

    def _losses(self) -> xr.Dataset:
        cells = self.cells
        error = cells["forecast"] - cells["observed"]
        error = error.where(error.notnull().all("model"))
        no_change = ((cells["last"] - cells["observed"]) ** 2).where(error.notnull())
        inside = (cells["lower"] <= cells["observed"] + 1e-12) & (cells["observed"] - 1e-12 <= cells["upper"])
        losses: dict[str, Any] = {
            "mse": error**2,
            "paired": (error**2).where(no_change.notnull()),
            "no_change": no_change,
            "mape": 100 * abs(np.expm1(error)),
            "mpe": 100 * np.expm1(error),
            "coverage": inside.where(error.notnull()),
            "crps": cells["crps"].where(error.notnull()),
        }
        if "forecast_life" in cells:
            life = (cells["forecast_life"] - cells["observed_life"]) ** 2
            losses["life_mse"] = life.where(life.notnull().all("model"))
            inside = (cells["lower_life"] <= cells["observed_life"]) & (cells["observed_life"] <= cells["upper_life"])
            losses["life_coverage"] = inside.where(losses["life_mse"].notnull())
            losses["life_crps"] = cells["crps_life"].where(losses["life_mse"].notnull())
        return xr.Dataset(losses)

    def __repr__(self) -> str:
        return table_text(self.summary)

    def _repr_html_(self) -> str:
        return self.summary.to_html(float_format="{:.4g}".format)
