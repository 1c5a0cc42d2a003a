"""Reading files.

large: a simulated tidy CSV file of two million rows, beside pandas.
observed: whether observed life expectancy is finite in each year of each HMD series.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import mortss as ms

from common import run_cases, seconds


def large(_: Path) -> None:
    names, rng = [f"area {number}" for number in range(500)], np.random.default_rng(0)
    table = pd.MultiIndex.from_product([names, range(1980, 2020), range(100)], names=["population", "year", "age"])
    table = table.to_frame(index=False).assign(exposure=rng.uniform(500, 5000, len(table)).round(2))
    table["deaths"] = rng.poisson(table.exposure * np.exp(0.09 * table.age - 10))
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "areas.csv"), index=False)
        ours, theirs = (seconds(lambda read=read: repr(read(path)), 3) for read in (ms.read, pd.read_csv))
    print(f"{len(table):,} rows: {ours:.2f} s, pandas {theirs:.2f} s, ratio {ours / theirs:.1f}")


def observed(hmd: Path) -> None:
    years, gaps = 0, {}
    for folder in sorted(hmd.iterdir()):
        both = ms.read(folder, sex=["female", "male"])
        for sex in both.populations:
            history, seen = both[sex].history(1), both[sex].observed.any("age")
            finite = np.logical_and(*(np.isfinite(history.life_expectancy(age, central=True)) for age in (0, 65)))
            years += seen.sum().item()
            if (seen & ~finite).any():
                gaps[f"{folder.name} {sex}"] = both.years[seen & ~finite].tolist()
    print(f"Of {years:,} observed years, those without a finite life expectancy at 0 and 65: {gaps or 'none'}")


if __name__ == "__main__":
    run_cases(__doc__, large, observed)
