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
Ages = Annotated[str | None, Option(metavar="0-95", help="Inclusive range.")]
Years = Annotated[str | None, Option(metavar="1950-2014", help="Inclusive range; 1950- runs to the end.")]
Rank = Annotated[str | None, Option(help="Cointegration rank, or auto; implies a VECM.")]
Lags = Annotated[int | None, Option(help="Lags of var or diffvar; lagged differences of a VECM.")]
Deterministic = Annotated[str | None, Option(help="none, restricted_constant, constant, restricted_trend or trend.")]
Alpha = Annotated[list[str] | None, Option(metavar="A", help="A series that may adjust; repeat for more.")]
Beta = Annotated[list[str] | None, Option(metavar="A=1,B=-1", help="A column of the space of beta; repeat for more.")]
Method = Annotated[str | None, Option(help="one-step (default) or two-step.")]
Horizon = Annotated[int, Option(min=1, max=500, help="Years to forecast.")]
Draws = Annotated[int, Option(min=1, help="Simulated paths behind the intervals.")]
Seed = Annotated[int, Option(min=0)]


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
    model: Annotated[
        str, Option(help="lc, cbd, pfm, hp, lilee, or a TOML model file. Other options override the file.")
    ],
    out: Out,
    sex: Annotated[str | None, Option(help="female, male or total; female,male fits each.")] = None,
    ages: Ages = None,
    years: Years = None,
    exclude_years: Annotated[str | None, Option(metavar="1918,1940-1945", help="Treated as unobserved.")] = None,
    noise: Annotated[str | None, Option(help="negbin (default), poisson, binomial or gaussian.")] = None,
    dynamics: Annotated[str | None, Option(help="rw (default), var, diffvar, vecm or arima.")] = None,
    rank: Rank = None,
    lags: Lags = None,
    deterministic: Deterministic = None,
    alpha: Alpha = None,
    beta: Beta = None,
    joint: Annotated[bool, Option("--joint", help="Fit all the populations in one state space.")] = False,
    shared: Annotated[bool, Option("--shared", help="A joint Lee-Carter with one age response.")] = False,
    method: Method = None,
    max_evaluations: Annotated[int | None, Option(help="When the one-step optimiser gives up.")] = None,
    horizon: Horizon = 30,
    draws: Draws = 1000,
    seed: Seed = 0,
) -> None:
    """Fit a model to each population, forecast, and write tables and a report."""
    from mortss.cli import options
    from mortss.cli.run import fit_and_write, reporting

    with reporting() as progress:
        settings = options.given(
            rank=options.rank(rank),
            lags=lags,
            deterministic=deterministic,
            alpha=options.span_of(alpha),
            beta=options.span_of(beta),
        )
        chosen, use = options.model(model, noise, dynamics, settings, joint=joint, shared=shared)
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


@app.command()
def cointegrate(
    source: Annotated[Path, Argument(help="A CSV file with a column for each series, or a saved fit (.nc).")],
    columns: Annotated[str | None, Option(metavar="A,B", help="The series to use; by default all.")] = None,
    log: Annotated[bool, Option("--log", help="Take logarithms first.")] = False,
    lags: Annotated[int | None, Option(help="Lagged differences; by default Schwarz's choice.")] = None,
    deterministic: Deterministic = None,
    rank: Annotated[int | None, Option(help="By default the trace test's.")] = None,
    alpha: Alpha = None,
    beta: Beta = None,
    ranks: Annotated[bool, Option("--ranks", help="Refit a saved fit in one step at every rank.")] = False,
    bootstrap: Annotated[int, Option(min=0, help="Replicates for a test of those ranks; implies --ranks.")] = 0,
    seed: Seed = 0,
    between_ages: Annotated[
        bool, Option("--between-ages", help="SOURCE is mortality data: test each pair of ages.")
    ] = False,
    sex: Annotated[str | None, Option(help="With --between-ages.")] = None,
    ages: Ages = None,
    years: Years = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Also write the tables here.")] = None,
) -> None:
    """Lag order, unit roots, Johansen's tests, restrictions, residual tests and common trends."""
    from mortss.cli import analyses, options
    from mortss.cli.run import reporting

    with reporting():
        given = options.given(
            lags=lags, deterministic=deterministic, rank=rank, alpha=options.span_of(alpha), beta=options.span_of(beta)
        )
        if between_ages:
            data = ms.read(source, sex=sex, ages=options.span("--ages", ages), years=options.span("--years", years))
            analyses.report_between_ages(data, given, out)
        elif sex or ages or years:
            raise ms.DataError("--sex, --ages and --years go with --between-ages.")
        elif ranks or bootstrap:
            analyses.report_ranks(analyses.series_from(source, columns, log), given, bootstrap, seed, out)
        else:
            analyses.report_cointegration(analyses.series_from(source, columns, log), given, out)


@app.command()
def causes(
    deaths: Annotated[list[Path], Argument(help="WHO mortality files, or a Human Cause-of-Death Database file.")],
    population: Annotated[Path, Option(help="WHO's population file, HCD's exposures file, or an HMD folder.")],
    out: Out,
    country: Annotated[str | None, Option(metavar="4050", help="WHO's code; needed for WHO files.")] = None,
    sex: Annotated[str, Option(help="female, male or total.")] = "total",
    years: Years = None,
    raw: Annotated[bool, Option("--raw", help="Do not apply comparability ratios.")] = False,
    model: Annotated[str | None, Option(help="A curve by age, as for fit; by default age-standardised rates.")] = None,
    cause: Annotated[str | None, Option(help="Fit --model to this cause alone, with the outputs of fit.")] = None,
    rank: Rank = None,
    lags: Lags = None,
    deterministic: Deterministic = None,
    method: Method = None,
    horizon: Horizon = 30,
    draws: Draws = 1000,
    seed: Seed = 0,
) -> None:
    """Adjust deaths by cause, fit a VECM over the five main causes, and forecast each and their total."""
    from mortss.cli import analyses, options
    from mortss.cli.run import fit_and_write, reporting

    with reporting() as progress:
        settings = options.given(rank=options.rank(rank), lags=lags, deterministic=deterministic)
        if cause and not model:
            raise ms.ModelError("--cause needs a --model to fit to it.")
        curve, use = options.model(model, None, None, settings if cause else {}) if model else (None, {})
        use |= options.given(method=method)
        if unused := use.keys() - {"method"}:
            raise ms.ModelError(f"{model}: causes cannot apply [fit] {', '.join(sorted(unused))}. Remove it.")
        progress("reading")
        found = analyses.read_causes(deaths, population, country, sex, options.span("--years", years))
        adjusted = found if raw else found.comparable()
        if cause and curve:
            fit_and_write(curve, adjusted[cause], use, out, horizon, draws, seed, progress, all_causes=False)
        else:
            how = use | {"horizon": horizon, "draws": draws, "seed": seed}
            analyses.report_causes(found, adjusted, ms.VECM(**{"rank": "auto", **settings}), curve, how, out)
