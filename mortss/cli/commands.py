"""The commands and their options."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import mortss as ms

app = typer.Typer(
    help="Fit mortality models and forecast death rates. Exit status: 0 done, 2 bad input, 3 not converged.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Out = Annotated[Path, Option(metavar="DIR", help="Folder for the results.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mortss {ms.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, Option("--version", callback=_print_version, is_eager=True)] = False,
) -> None:
    pass


@app.command()
def demo(out: Out = Path("demo")) -> None:
    """Fit Lee-Carter in one step to Danish women, 1974-2012, and forecast 30 years."""
    from mortss.cli.run import fit_and_write, reporting

    with reporting() as progress:
        fit_and_write(ms.LeeCarter(), ms.example(sex="female"), {}, out, 30, 1000, 0, progress)


@app.command()
def fit(
    data: Annotated[list[Path], Argument(help="HMD folders or files, or tidy CSV files.")],
    model: Annotated[str, Option(help="lc, cbd, pfm, hp, or a TOML model file. Other options override the file.")],
    out: Out,
    sex: Annotated[str | None, Option(help="female, male or total; female,male fits each.")] = None,
    ages: Annotated[str | None, Option(metavar="0-95", help="Inclusive range.")] = None,
    years: Annotated[str | None, Option(metavar="1950-2014", help="Inclusive range; 1950- runs to the end.")] = None,
    exclude_years: Annotated[str | None, Option(metavar="1918,1940-1945", help="Treated as unobserved.")] = None,
    noise: Annotated[str | None, Option(help="negbin (default), poisson, binomial or gaussian.")] = None,
    dynamics: Annotated[str | None, Option(help="rw (default), var, diffvar, vecm or arima.")] = None,
    rank: Annotated[int | None, Option(help="Cointegration rank; implies vecm.")] = None,
    lags: Annotated[int | None, Option(help="Lags of var or diffvar; lagged differences of vecm.")] = None,
    deterministic: Annotated[
        str | None, Option(help="Of vecm: none, restricted_constant, constant, restricted_trend or trend.")
    ] = None,
    method: Annotated[str | None, Option(help="one-step (default) or two-step.")] = None,
    max_evaluations: Annotated[int | None, Option(help="When the one-step optimiser gives up.")] = None,
    horizon: Annotated[int, Option(min=1, max=500, help="Years to forecast.")] = 30,
    draws: Annotated[int, Option(min=1, help="Simulated paths behind the intervals.")] = 1000,
    seed: Annotated[int, Option(min=0)] = 0,
) -> None:
    """Fit a model to each population, forecast, and write tables and a report."""
    from mortss.cli import options
    from mortss.cli.run import fit_and_write, reporting

    with reporting() as progress:
        chosen, use = options.model(
            model, noise, dynamics, {"rank": rank, "lags": lags, "deterministic": deterministic}
        )
        use |= options.given(
            sex=sex,
            ages=options.span("--ages", ages),
            years=options.span("--years", years),
            exclude_years=options.year_list(exclude_years),
            method=method,
            max_evaluations=max_evaluations,
        )
        progress("reading")
        populations = options.populations(data, use.pop("sex", None), use.pop("ages", None), use.pop("years", None))
        fit_and_write(chosen, populations, use, out, horizon, draws, seed, progress)
