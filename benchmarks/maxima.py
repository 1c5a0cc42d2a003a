"""Several starts on the PFM with a VECM: twelve series, 1951-2014, ages 0-95, at ranks 1 to 3 and lags 0 and 1."""

import warnings
from functools import partial
from itertools import product

import pandas as pd

import mortss as ms

from common import arguments, machine, seconds

COUNTRIES = ["USA", "GBR_NP", "FRATNP", "NLD", "SWE", "ITA"]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--populations", nargs="+", default=COUNTRIES)
    options, rows = parser.parse_args(), {}
    warnings.simplefilter("ignore", ms.MortssWarning)
    series = {
        f"{code} {sex}": ms.read(options.hmd / code, sex=sex, ages=(0, 95), years=(1951, 2014))
        for code, sex in product(options.populations, ("female", "male"))
    }
    for rank, lags in product((1, 2, 3), (0, 1)):
        model = ms.PFM(noise="gaussian", dynamics=ms.VECM(rank, lags))
        model.fit(next(iter(series.values())), max_evaluations=1)  # compile
        for name, data in series.items():
            fits: dict[int | None, ms.Fit] = {}

            def fit(starts: int | None, model: ms.Model = model, data: ms.Mortality = data, fits: dict = fits) -> None:
                fits[starts] = model.fit(data, starts=starts)

            one, default, _ = (seconds(partial(fit, starts)) for starts in (1, None, 30))
            own = fits[None]
            gains = own.loglik - fits[1].loglik, fits[30].loglik - own.loglik
            rows[name, rank, lags] = (
                own.loglik,
                *gains,
                abs(own.roots[0]),
                own.converged,
                "binds" in own.status,
                one,
                default,
            )
    columns = ["loglik", "over_one", "thirty_gain", "root", "converged", "binds", "one", "default"]
    table = pd.DataFrame(
        rows.values(), pd.MultiIndex.from_tuples(rows, names=["series", "rank", "lags"]), columns
    ).sort_index()
    falls = sum(
        (table.loglik.groupby(others).diff() < -0.01).sum() for others in (["series", "lags"], ["series", "rank"])
    )
    print(machine(), table.round(2).to_string(), sep="\n")
    print(f"Of {len(table)} fits, {table.converged.sum()} converged and {(table.root > 1 + 1e-6).sum()} are explosive.")
    print(f"The likelihood falls {falls} times as rank or lags rise. The bound binds in {table.binds.sum()}.")
    print(f"Thirty starts gain over 0.5 on the default in {(table.thirty_gain > 0.5).sum()}.")
    print(f"The default takes {table.default.sum() / table.one.sum():.1f} times as long as one start.")


if __name__ == "__main__":
    main()
