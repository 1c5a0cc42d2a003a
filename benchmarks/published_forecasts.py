"""Forecast comparisons on real data: Haldrup and Rosenskjold's, van Wel's, and the USA after 2020-2022."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import mortss as ms

from common import arguments, machine

HALDRUP = {
    "rwd": ms.RandomWalkByAge(),
    "lc": ms.LeeCarter(noise="gaussian"),
    "pfm_rw": ms.PFM(noise="gaussian"),
    "pfm_dvar1": ms.PFM(noise="gaussian", dynamics=ms.DiffVAR(1)),
    "pfm_vecm2": ms.PFM(noise="gaussian", dynamics=ms.VECM(2)),
    "pfm_var1_levels": ms.PFM(noise="gaussian", dynamics=ms.VAR(1)),
}


def truncated_life(logs: NDArray) -> NDArray:
    """Their equation (5): the years lived below age 96, with a constant force within each age."""
    rates = np.exp(logs)
    return (np.exp(rates - rates.cumsum(axis=-1)) * -np.expm1(-rates) / rates).sum(axis=-1)


def haldrup_errors(data: ms.Mortality, names: list[str]) -> dict[str, NDArray]:
    """Each model's mean squared error at horizons 1, 10 and 20."""
    cells = ms.backtest({name: HALDRUP[name] for name in names}, data, 1971, method="two-step", draws=1).cells
    errors = truncated_life(cells["forecast"].values) - truncated_life(cells["observed"].values)
    return dict(zip(names, np.nanmean(errors[:, 0] ** 2, axis=1), strict=True))


def haldrup(hmd: Path) -> None:
    tables = json.loads((hmd.parents[1] / "reference/papers.json").read_text())["haldrup_rosenskjold_2019"]["tables6_7"]
    for code, sex in ((code, sex) for code in ("FRATNP", "USA") for sex in ("male", "female")):
        data, table = ms.read(hmd / code, sex=sex, ages=(0, 95), years=(1950, 2014)), tables[f"{code}_{sex}"]
        for name, errors in haldrup_errors(data, [name for name in HALDRUP if name in table]).items():
            gap, published = np.abs(errors / table[name]["computed"] - 1).max(), table[name]["published"]
            print(f"{data.name:14} {name:16} {errors.round(3)}, within {gap:.1e} of computed; published {published}")


def van_wel(hmd: Path) -> None:
    folder = Path(__file__).parents[1] / "models"
    models = {name: ms.read_model(folder / f"{name}.toml") for name in ("lee-carter-1992", "van-wel-2015")}
    for code in ("NLD", "DNK", "NOR"):
        data, rows = ms.read(hmd / code, ages=(0, 95), years=(1850, 2009)), {}
        past, observed = data.select(years=(1850, 1979)), data.rates.sel(year=slice(1980, None))
        for name, model in (models | {"smooth": ms.SmoothTrend()}).items():
            method, outliers = "one-step" if name == "smooth" else "two-step", [1918, 1919, 1945] * ("wel" in name)
            fit = model.fit(past, method, exclude_years=outliers)
            ratio = fit.forecast(30, 1).central / observed.where(observed > 0)
            of_logs = abs(np.log(ratio) / np.log(observed))
            rows[name] = fit.converged, 100 * float(abs(ratio - 1).mean()), 100 * float(of_logs.mean())
        print(code, pd.DataFrame(rows, ["converged", "MAPE of rates", "MAPE of log rates"]).T, sep="\n", flush=True)


def shocks(hmd: Path) -> None:
    data = ms.read(hmd / "USA", ages=(0, 95), years=(1950, 2023))
    for model in (ms.SmoothTrend(), ms.LeeCarter()):
        fits = {
            "2020-2022 as shocks": model.fit(data, shocks=[2020, 2021, 2022]),
            "ending in 2019": model.fit(data.select(years=(1950, 2019))),
            "shock ignored": model.fit(data, shocks=[]),
        }
        for name, fit in fits.items():
            life = fit.forecast(21).life_expectancy(0).sel(year=2040).quantile([0.5, 0.025, 0.975]).values
            print(f"{model}, {name}: e0 in 2040 {life.round(2)}; suspected shocks {fit.suspected_shocks}")
        print(fits["2020-2022 as shocks"].excess_deaths().round(2))


def main() -> None:
    parser, cases = arguments(__doc__), {"haldrup": haldrup, "van-wel": van_wel, "shocks": shocks}
    parser.add_argument("case", choices=cases)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ms.MortssWarning)
    print(machine())
    cases[options.case](options.hmd)


if __name__ == "__main__":
    main()
