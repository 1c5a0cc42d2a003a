"""The commands and their options."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import mortss as ms
from mortss.cli import groups as shared
from mortss.cli.groups import BasisOptions, Forecasting, Layout, Machine, Parts, PaymentOptions, Reading, flattened

app = typer.Typer(
    help="Fit mortality models and forecast death rates. Exit status: 0 done, 2 bad input, 3 not converged.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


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
@flattened
def demo(out: shared.Out = Path("demo")) -> None:
    """Forecast Danish women for 30 years with SmoothTrend, and in the subfolder pfm with the factor model."""
    from mortss.cli.run import estimate_and_write

    for model, folder in (ms.SmoothTrend(), out), (ms.PFM(), out / "pfm"):
        estimate_and_write(model, model.fit, ms.example(sex="female"), folder, Forecasting(), Machine())


@app.command()
@flattened
def example_scheme(
    out: shared.Out = Path("example"),
    lives: Annotated[int, Option(help="How many to simulate.")] = 20_000,
    seed: shared.Seed = 0,
) -> None:
    """Write a simulated pension scheme's records and members, and Denmark's data to fit them against."""
    print(f"Wrote {', '.join(map(str, ms.example_scheme(out, lives, seed)))}.")


@app.command()
@flattened
def inspect(
    data: shared.Data,
    *,
    kind: Annotated[str | None, Option("--as", help="data, records, table or members; by default a guess.")] = None,
    reading: Reading,
    by: shared.By = None,
    date: shared.Date = None,
) -> None:
    """Show what is read from mortality data, a scheme's records, a standard table or members, or why not."""
    from mortss.cli.inspection import inspected

    print(inspected(data, kind, reading, by, date))


@app.command()
@flattened
def fit(
    data: shared.Data,
    *,
    out: shared.Out,
    model: shared.ModelName = "smooth",
    reading: Reading,
    exclude_years: shared.YearList = None,
    shocks: shared.Shocks = None,
    half_life: shared.HalfLife = None,
    parts: Parts,
    method: shared.Method = None,
    max_evaluations: Annotated[int | None, Option(help="When the one-step optimiser gives up.")] = None,
    starts: Annotated[int | None, Option(help="Points to climb from; 10 for a VAR or VECM, else 1.")] = None,
    fix: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Hold a parameter; repeat for more.")] = None,
    start: Annotated[Path | None, Option(help="The fit.nc of one population, from whose estimates to start.")] = None,
    asked: Forecasting,
    machine: Machine,
) -> None:
    """Fit a model to each population, forecast, and write tables and a report. Run it again to resume."""
    from mortss.cli import options, run

    chosen, use = options.model(model, parts)
    use |= options.omissions(exclude_years, shocks, half_life) | options.given(
        method=method,
        max_evaluations=max_evaluations,
        starts=starts,
        fixed=options.fixed_values(fix),
        start=options.saved_estimates(start),
    )
    run.protect(data, out, asked)
    populations = options.data(data, reading, use, may_be_records=isinstance(chosen, ms.Relative))
    run.estimate_and_write(chosen, partial(chosen.fit, **use), populations, out, asked, machine)


@app.command()
@flattened
def sample(
    data: shared.Data,
    *,
    out: shared.Out,
    model: shared.ModelName = "smooth",
    reading: Reading,
    exclude_years: shared.YearList = None,
    shocks: shared.Shocks = None,
    half_life: shared.HalfLife = None,
    parts: Parts,
    method: Annotated[str, Option(help="nuts, or laplace for a quick approximation.")] = "nuts",
    chains: Annotated[int | None, Option(help="4 by default.")] = None,
    warmup: Annotated[int | None, Option(help="Steps of each chain; 400 by default.")] = None,
    samples: Annotated[int | None, Option(help="Draws of each chain; by default until the diagnostics pass.")] = None,
    target_accept: Annotated[float | None, Option(help="0.9 by default; raise it against divergences.")] = None,
    max_tree_depth: Annotated[int | None, Option(help="9 by default.")] = None,
    asked: Forecasting,
    machine: Machine,
) -> None:
    """Draw each population's posterior, forecast, and write the files of fit."""
    from mortss.cli import options, run

    chosen, use = options.model(model, parts)
    options.require_for_posterior(use)
    use |= options.omissions(exclude_years, shocks, half_life) | {"method": method, "seed": asked.seed}
    use |= options.given(
        chains=chains, warmup=warmup, draws=samples, target_accept=target_accept, max_tree_depth=max_tree_depth
    )
    run.protect(data, out, asked)
    populations = options.data(data, reading, use, may_be_records=isinstance(chosen, ms.Relative))
    run.estimate_and_write(chosen, partial(chosen.sample, **use), populations, out, asked, machine)


@app.command()
@flattened
def forecast(
    saved: Annotated[Path, Argument(help="A fit.nc, from fit, sample or save.")],
    *,
    out: shared.Out = Path("forecast"),
    asked: Forecasting,
    machine: Machine,
) -> None:
    """Forecast from a saved fit or posterior, and write the files of fit."""
    from mortss.cli.run import forecast_saved

    forecast_saved(saved, out, asked, machine)


@app.command()
@flattened
def value(
    members: Annotated[Path, Argument(help="A CSV or xlsx file with each one's age or birth, and amount.")],
    *,
    out: shared.Out = Path("valuation"),
    basis: BasisOptions,
    terms: PaymentOptions,
    layout: Layout,
) -> None:
    """Value a list of pensions on a fit's forecast or a standard table, with cash flows and sensitivities."""
    from mortss.cli.valuation import value_and_write
    from mortss.errors import listening

    with listening() as heard:
        value_and_write(members, layout, basis, terms, out, heard)


@app.command()
@flattened
def backtest(
    data: shared.Data,
    *,
    out: shared.Out,
    model: shared.ModelNames = None,
    first_origin: Annotated[int | None, Option(help="The first last fitted year; by default the middle one.")] = None,
    last_origin: Annotated[int | None, Option(help="By default the last that can be scored.")] = None,
    step: Annotated[int, Option(help="Years between origins.")] = 1,
    window: Annotated[int | None, Option(help="Years of a rolling window; by default it expands.")] = None,
    horizons: Annotated[str, Option(help="Years ahead to score.")] = "1,10,20",
    reading: Reading,
    exclude_years: shared.YearList = None,
    parts: Parts,
    method: shared.Method = None,
    jump_off: shared.JumpOff = "fitted",
    draws: shared.Draws = 500,
    seed: shared.Seed = 0,
    machine: Machine,
) -> None:
    """Fit models at past origins, and score their forecasts against what followed."""
    from mortss.cli import options, run

    models, methods = options.rivals(model or ["smooth,lc,rwd"], parts, method)
    populations = options.data(data, reading, {})
    how = options.omissions(exclude_years) | {
        "first_origin": int(populations.years.mean()) if first_origin is None else first_origin,
        "horizons": options.whole_numbers("--horizons", horizons),
    }
    how |= options.given(
        last_origin=last_origin, step=step, window=window, method=methods, jump_off=jump_off, draws=draws, seed=seed
    )
    run.backtest_and_write(models, populations, how, out, machine)


@app.command()
@flattened
def cointegrate(
    source: Annotated[Path, Argument(help="A CSV file with a column for each series, or a saved fit (.nc).")],
    *,
    columns: Annotated[str | None, Option(metavar="A,B", help="The series to use; by default all.")] = None,
    log: Annotated[bool, Option("--log", help="Take logarithms first.")] = False,
    lags: Annotated[int | None, Option(help="Lagged differences; by default Schwarz's choice.")] = None,
    deterministic: shared.Deterministic = None,
    rank: Annotated[int | None, Option(help="By default the trace test's.")] = None,
    alpha: shared.Alpha = None,
    beta: shared.Beta = None,
    ranks: Annotated[bool, Option("--ranks", help="Refit a saved fit in one step at every rank.")] = False,
    bootstrap: Annotated[int, Option(min=0, help="Replicates for a test of those ranks; implies --ranks.")] = 0,
    seed: shared.Seed = 0,
    out: Annotated[Path | None, Option(metavar="DIR", help="Also write the tables here.")] = None,
    between_ages: Annotated[
        bool, Option("--between-ages", help="SOURCE is mortality data, read as below: test each pair of ages.")
    ] = False,
    reading: Reading,
) -> None:
    """Lag order, unit roots, Johansen's tests, restrictions, residual tests and common trends."""
    from mortss.cli import analyses, options

    given = options.given(
        lags=lags, deterministic=deterministic, rank=rank, alpha=options.span_of(alpha), beta=options.span_of(beta)
    )
    if between_ages:
        analyses.report_between_ages(options.data([source], reading, {}), given, out)
    elif reading != Reading():
        raise ms.DataError("--sex, --ages, --years and the other options for mortality data go with --between-ages.")
    elif ranks or bootstrap:
        analyses.report_ranks(analyses.series_from(source, columns, log), given, bootstrap, seed, out)
    else:
        analyses.report_cointegration(analyses.series_from(source, columns, log), given, out)


@app.command()
@flattened
def causes(
    deaths: Annotated[list[Path], Argument(help="WHO mortality files, or a Human Cause-of-Death Database file.")],
    population: Annotated[Path, Option(help="WHO's population file, HCD's exposures file, or an HMD folder.")],
    out: shared.Out,
    country: Annotated[str | None, Option(metavar="4050", help="WHO's code; needed for WHO files.")] = None,
    sex: Annotated[str, Option(help="female, male or total.")] = "total",
    years: shared.Years = None,
    raw: Annotated[bool, Option("--raw", help="Do not apply comparability ratios.")] = False,
    model: Annotated[str | None, Option(help="A curve by age, as for fit; by default age-standardised rates.")] = None,
    cause: Annotated[str | None, Option(help="Fit --model to this cause alone, with the outputs of fit.")] = None,
    rank: shared.Rank = None,
    lags: shared.Lags = None,
    deterministic: shared.Deterministic = None,
    method: shared.Method = None,
    horizon: shared.Horizon = 30,
    draws: shared.Draws = 1000,
    seed: shared.Seed = 0,
) -> None:
    """Adjust deaths by cause, fit a VECM over the five main causes, and forecast each and their total."""
    from mortss.cli import analyses, options, run
    from mortss.cli.terminal import require_apart

    parts = Parts(rank=rank, lags=lags, deterministic=deterministic)
    if cause and not model:
        raise ms.ModelError("--cause needs a --model to fit to it.")
    curve, use = options.model(model, parts if cause else Parts()) if model else (None, {})
    use |= options.given(method=method)
    if unused := use.keys() - {"method"}:
        raise ms.ModelError(f"{model}: causes cannot apply [fit] {', '.join(sorted(unused))}. Remove it.")
    require_apart([*deaths, population], out, ["deaths.csv", "standardised.csv", "summary.csv", "forecast.csv"])
    found = analyses.read_causes(deaths, population, country, sex, options.span("--years", years))
    adjusted = found if raw else found.comparable()
    if cause and curve:
        asked = Forecasting(horizon=horizon, draws=draws, seed=seed)
        run.estimate_and_write(curve, partial(curve.fit, **use), adjusted[cause], out, asked, Machine())
    else:
        dynamics = ms.VECM(**{"rank": "auto", **options.dynamics_settings(parts)})
        how = use | {"horizon": horizon, "draws": draws, "seed": seed}
        analyses.report_causes(found, adjusted, dynamics, curve, how, out)


@app.command()
@flattened
def speed(
    areas: Annotated[int, Option(help="How many to simulate, up to 5,000. A GPU gains from more.")] = 400,
    memory: Annotated[float, Option(help="Gigabytes that the batches may take.")] = 2.0,
) -> None:
    """Time fits and forecasts on your GPU beside your CPU, and check that they agree. Exit status 1 if they do not."""
    from mortss.cli.speed import report_speed

    report_speed(areas, memory)
