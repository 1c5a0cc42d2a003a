"""The options that several commands share. Nothing here imports JAX."""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Data = Annotated[list[Path], Argument(help="HMD folders, or CSV, xlsx, ODS, zip, Parquet or R files, tidy or wide.")]
Out = Annotated[Path, Option(metavar="DIR", help="Folder for the results.")]
_MODELS = "smooth, lc, cbd, pfm, hp, apc, rh, m6, m7, plat, lilee, hu, rwd, nochange, or a TOML model file"
ModelName = Annotated[str, Option(help=f"{_MODELS}, which other options override.")]
ModelNames = Annotated[list[str] | None, Option(help=f"{_MODELS}. Repeat it, or use commas. By default smooth,lc,rwd.")]
Years = Annotated[str | None, Option(metavar="1950-2014", help="Inclusive range; 1950- runs to the end.")]
YearList = Annotated[str | None, Option(metavar="1918,1940-1945", help="Years to treat as unobserved.")]
Shocks = Annotated[str | None, Option(metavar="2020-2022", help="Years of shocks that fade; or auto, or none.")]
HalfLife = Annotated[float | None, Option(help="Years in which a shock's excess halves; 1 by default.")]
Rank = Annotated[str | None, Option(help="Cointegration rank, or auto; implies a VECM.")]
Lags = Annotated[int | None, Option(help="Lags of var or diffvar; lagged differences of a VECM.")]
Deterministic = Annotated[str | None, Option(help="none, restricted_constant, constant, restricted_trend or trend.")]
Alpha = Annotated[list[str] | None, Option(metavar="A", help="A series that may adjust; repeat for more.")]
Beta = Annotated[list[str] | None, Option(metavar="A=1,B=-1", help="A column of the space of beta; repeat for more.")]
Method = Annotated[str | None, Option(help="one-step (default) or two-step.")]
Horizon = Annotated[int, Option(min=1, max=500, help="Years to forecast.")]
Draws = Annotated[int, Option(min=1, help="Simulated paths behind the intervals.")]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same draws.")]
Header = Annotated[str | None, Option(metavar="4", help="The header's line, counted from 1; 4-5 if it has two.")]
Sexes = Annotated[str | None, Option(metavar="H=male,M=female", help="What the file's codes for the sexes mean.")]
Times = Annotated[float | None, Option(metavar="12", help="Multiplies the pensions, as for monthly ones.")]
By = Annotated[str | None, Option(help="year or birth: what a generational table's years are.")]
Dates = Annotated[str | None, Option(help="day-first or month-first, where no date in the file settles that.")]
Date = Annotated[str | None, Option(metavar="2024-06-30", help="Of the valuation; dates of birth give ages on it.")]
JumpOff = Annotated[str | None, Option(help="Start from the last fitted (default) or observed rates.")]


@dataclass
class Reading:
    sex: Annotated[str | None, Option(help="female, male or total; female,male takes each, best with --pool.")] = None
    ages: Annotated[str | None, Option(metavar="0-95", help="Inclusive range.")] = None
    years: Years = None
    column: Annotated[list[str] | None, Option(metavar="exposure=risk", help="The file's name for a column.")] = None
    cause: Annotated[list[str] | None, Option(help="A cause's label, or a pattern such as 'I2*'.")] = None
    sheet: Annotated[list[str] | None, Option(help="A sheet or R object to read; by default all.")] = None
    exposure: Annotated[str | None, Option(help="central (default), initial, january or december.")] = None
    per: Annotated[float | None, Option(metavar="1000", help="The base of the rates in the file.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark, where the file leaves it open.")] = None
    encoding: Annotated[str | None, Option(metavar="cp1250", help="If the file is not Unicode.")] = None
    suppressed_below: Annotated[int | None, Option(metavar="10", help="If empty counts are less than this.")] = None
    header: Header = None
    year: Annotated[int | None, Option(help="The year of one period's experience, in a file with no years.")] = None
    sexes: Sexes = None
    period: Annotated[
        str | None, Option(metavar="2016-01-01:2023-12-31", help="For a row for each person: the days observed.")
    ] = None
    bands: Annotated[
        str | None, Option(metavar="5000,15000", help="The amounts between bands of pension; or 1 to 20, how many.")
    ] = None
    died: Annotated[list[str] | None, Option(help="A status in the records that means death; repeat it.")] = None
    dates: Dates = None
    times: Times = None


@dataclass
class Layout:
    """How to read the file of members."""

    sheet: Annotated[list[str] | None, Option(help="The members' sheet; repeat it for more.")] = None
    column: Annotated[list[str] | None, Option(metavar="amount=Rente", help="The file's name for a column.")] = None
    header: Header = None
    sexes: Sexes = None
    decimal: Annotated[str | None, Option(help="The decimal mark, where a file leaves it open.")] = None
    encoding: Annotated[str | None, Option(metavar="cp1250", help="If the files are not Unicode.")] = None
    times: Times = None
    dates: Dates = None


@dataclass
class Parts:
    noise: Annotated[str | None, Option(help="negbin (default), poisson, binomial or gaussian.")] = None
    dynamics: Annotated[str | None, Option(help="rw (default), localtrend, var, diffvar, vecm or arima.")] = None
    rank: Rank = None
    lags: Lags = None
    deterministic: Deterministic = None
    alpha: Alpha = None
    beta: Beta = None
    joint: Annotated[bool, Option("--joint", help="Fit all the populations in one state space.")] = False
    shared: Annotated[bool, Option("--shared", help="A joint Lee-Carter with one age response.")] = False
    pool: Annotated[bool, Option("--pool", help="Let the populations share the model, and learn from each other.")] = (
        False
    )
    reference: Annotated[Path | None, Option(metavar="FIT", help="A fit.nc to lean on, in place of a model.")] = None
    discrepancy: Annotated[bool, Option("--discrepancy", help="Add a smooth departure to lc, cbd, pfm or hp.")] = False
    unstable: Annotated[bool, Option("--unstable", help="Let the roots of a VAR or VECM exceed 1.")] = False
    cohort: Annotated[str | None, Option(metavar="1,1,0", help="The ARIMA order of a cohort model's effects.")] = None


@dataclass
class Assumptions:
    """A saved fit keeps them, and they hold until they are given again."""

    jump_off: JumpOff = None
    long_term_rate: Annotated[
        str | None, Option(metavar="0.015", help="Your own yearly fall in rates; none drops a saved fit's.")
    ] = None
    convergence: Annotated[int | None, Option(help="Years to reach that rate; 20 by default.")] = None


@dataclass
class Forecasting(Assumptions):
    horizon: Horizon = 30
    draws: Draws = 1000
    seed: Seed = 0
    interest: Annotated[float, Option(help="Yearly rate for the annuities.")] = 0.02
    xlsx: Annotated[bool, Option("--xlsx", help="Also write the tables as a workbook.")] = False
    checks: Annotated[
        bool | None, Option(help="Refit for the report's track record and sensitivities. Default: one SmoothTrend fit.")
    ] = None


@dataclass
class BasisOptions(Assumptions):
    basis: Annotated[Path | None, Option(metavar="FIT", help="A fit.nc, whose forecast is the basis.")] = None
    table: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="A base table, or a generational one. Repeat it for each sex, as in male=FILE."),
    ] = None
    scale: Annotated[list[str] | None, Option(metavar="FILE", help="An improvement scale; likewise.")] = None
    scaling: Annotated[
        list[str] | None, Option(metavar="0.9", help="Multiplies the death rates. Also male=0.9, or 60=0.8,90=1.")
    ] = None
    base_year: Annotated[int | None, Option(help="The year of that table, where its file does not say.")] = None
    sex: Annotated[str | None, Option(help="That table's sex, if its file has both or does not say.")] = None
    table_sheet: Annotated[str | None, Option(help="The table's sheet, if there are several.")] = None
    table_column: Annotated[list[str] | None, Option(help="Which of the file's tables: a heading, or ultimate.")] = None
    table_header: Annotated[str | None, Option(metavar="4", help="The line of the table's header.")] = None
    table_per: Annotated[float | None, Option(metavar="1000", help="The base of the table's figures.")] = None
    by: By = None
    scale_sheet: Annotated[str | None, Option(help="The scale's sheet, if there are several.")] = None
    scale_column: Annotated[list[str] | None, Option(help="Which of the file's scales.")] = None
    scale_header: Annotated[str | None, Option(metavar="4", help="The line of the scale's header.")] = None
    scale_per: Annotated[float | None, Option(metavar="100", help="The base of the scale's figures.")] = None
    date: Date = None
    year: Annotated[int | None, Option(help="For a valuation on 1 January; by default the basis's first.")] = None
    one_year: Annotated[bool, Option("--one-year", help="Also give the 99.5th percentile after one year.")] = False
    draws: Draws = 1000
    seed: Seed = 0


@dataclass
class PaymentOptions:
    """What is paid, and how it is discounted."""

    interest: Annotated[float | None, Option(help="Yearly rate; 0.02 by default.")] = None
    yield_curve: Annotated[Path | None, Option(metavar="FILE", help="Spot rates by term, in its place.")] = None
    curve_column: Annotated[list[str] | None, Option(metavar="rate=Euro", help="The curve's name for a column.")] = None
    curve_per: Annotated[float | None, Option(metavar="100", help="For a curve in per cent.")] = None
    curve_sheet: Annotated[str | None, Option(help="The curve's sheet, if there are several.")] = None
    curve_header: Annotated[str | None, Option(metavar="4", help="The line of the curve's header.")] = None
    per_year: Annotated[int, Option(help="Payments in a year, such as 12.")] = 1
    increase: Annotated[float, Option(help="The yearly rise of pensions in payment.")] = 0.0
    timing: Annotated[str, Option(help="due (in advance) or immediate (in arrears).")] = "due"
    spouse_share: Annotated[
        float | None, Option(min=0, max=1, help="A spouse's share of every pension, if the file has none.")
    ] = None
    spouse_chance: Annotated[float | None, Option(min=0, max=1, help="The chance of having a spouse.")] = None
    age_gap: Annotated[
        float | None, Option(help="The years by which a husband is the older, if the file does not say.")
    ] = None
    own_chance: Annotated[bool, Option("--own-chance", help="Let each member live or die in each draw.")] = False


@dataclass
class Machine:
    device: Annotated[str | None, Option(help="cpu or gpu; by default JAX's choice.")] = None
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Send the batches to a Dask cluster.")] = None
    memory: Annotated[float | None, Option(metavar="GB", help="For the batches; 2 by default.")] = None


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer wants it: a parameter whose type is one of the groups above stands for its fields."""
    own = signature(command).parameters
    groups: dict[str, Any] = {name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)}
    flat = [
        parameter.replace(kind=Parameter.KEYWORD_ONLY)
        for name, each in own.items()
        for parameter in (signature(groups[name]).parameters.values() if name in groups else [each])
    ]

    @wraps(command)
    def run(**values: Any) -> None:
        from mortss.cli.terminal import reporting

        built = {name: kind(*(values.pop(field.name) for field in fields(kind))) for name, kind in groups.items()}
        with reporting():
            command(**values, **built)

    run.__signature__ = Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
