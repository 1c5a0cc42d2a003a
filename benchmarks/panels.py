"""The widths of next year's intervals of life expectancy, in every area of every panel, each fitted on its own.

An area is set beside the median of the 21 in its panel that are nearest to it in deaths.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mortss as ms

from common import machine

MODELS = {"smooth": ms.SmoothTrend(), "cbd": ms.CBD(), "pfm": ms.PFM(), "lc": ms.LeeCarter()}
LAST_YEARS = {"portugal_municipalities": 2009}  # its later years have many false zeros


def widths(fit: ms.Fit) -> dict:
    found = {
        "deaths": np.nansum(fit.data.deaths),
        "shocks": fit.shocks,
        "warned": bool(fit.warnings) or not fit.converged,
    }
    for name, uncertain in ("width", True), ("at the estimates", False):
        forecast = fit.forecast(1, 500, parameter_uncertainty=uncertain)
        found[name] = np.ptp(forecast.life_expectancy(int(fit.data.ages[0])).quantile([0.025, 0.975]).values)
        found["warned"] |= bool(forecast.warnings)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="+", choices=MODELS)
    parser.add_argument("--panels", type=Path, default=Path(__file__).parents[2] / "shared" / "data" / "panels")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ms.MortssWarning)
    print(machine())
    for name in options.models:
        tables = {}
        for path in sorted(options.panels.glob("*.csv.gz")):
            panel = path.name.removesuffix(".csv.gz")
            data = ms.read(path, years=(None, LAST_YEARS.get(panel)))
            if not data.populations:
                continue
            if name in ("cbd", "lc"):
                data = data.select(ages=(int(data.ages[data.ages >= 60][0]), None))
            fits = MODELS[name].fit(data, progress=False)
            table = pd.DataFrame([*map(widths, fits.values())], list(fits)).sort_values("deaths")
            for width in "width", "at the estimates":
                table[f"{width}, relative"] = table[width] / table[width].rolling(21, 1, center=True).median()
            tables[panel] = table
        table = pd.concat(tables)
        wide = table[table["width, relative"] > 2]
        by_parameters = wide[(wide["at the estimates, relative"] <= 2) & ~wide["warned"]]
        print(
            f"{name}: {len(wide)} of {len(table)} areas are over twice as wide as their neighbours, and "
            f"{wide['warned'].sum()} of those warn. {len(by_parameters)} of the rest are so only with drawn parameters."
        )
        print(wide.nlargest(12, "width, relative").round(1).to_string(), flush=True)


if __name__ == "__main__":
    main()
