"""What a report says beyond the fit itself: how the model would have done, and what its answer depends on."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mortss.data.batch import Batch
from mortss.data.mortality import Mortality
from mortss.errors import DataError, ModelError, quietly
from mortss.forecast.request import Request
from mortss.models.benchmarks import RandomWalkByAge
from mortss.models.many import fit_of
from mortss.models.omissions import Omissions
from mortss.models.options import METHODS, Options
from mortss.models.smooth import SmoothTrend
from mortss.report.outlook import Outlook, pension_ages
from mortss.results.fit import Fit
from mortss.runtime.padding import padded_length
from mortss.runtime.resources import Resources, in_threads

_LONG_TERM_RATES = (0.01, 0.015, 0.02)
_FEWEST_YEARS, _STEP = 15, 5  # to fit from an earlier origin; between origins
_BENCHMARK_YEARS, _BENCHMARK_LAST_AGE = 50, 95  # older ages join that one: on their own they can be empty for decades


class Checks(NamedTuple):
    track_record: pd.DataFrame
    sensitivities: pd.DataFrame


def checks_of(fit: Fit, outlook: Outlook) -> Checks | None:
    """By default only SmoothTrend is fitted again, since other models' fits can take minutes."""
    wanted = isinstance(fit.model, SmoothTrend) if outlook.checks is None else outlook.checks
    if not wanted or fit.data.populations:
        return None
    as_fitted = Omissions.of_fit(fit)
    refittable = fit.method in METHODS and fit.reference is None
    pasts = [fit.data.select(years=(None, origin)) for origin in _origins(fit) if refittable]
    variants = dict(_variants(fit, as_fitted)) if refittable else {}
    # Shocks are found afresh, from what was known then.
    afresh = as_fitted._replace(shocks="auto" if isinstance(fit.model, SmoothTrend) or fit.shocks else ())
    with quietly(), Resources().alone():  # each row says whether its fit converged
        refits = _refitted(fit, [*pasts, *[fit.data] * len(variants)], [*[afresh] * len(pasts), *variants.values()])
        record = [_from_origin(fit, past, earlier, outlook) for past, earlier in zip(pasts, refits, strict=False)]
        cases = [_answer("As above", fit, outlook, fit.assumptions)]
        for rate in _LONG_TERM_RATES:
            name = f"Death rates fall by {rate:.1%} a year in the long term"
            cases.append(_answer(name, fit, outlook, fit.assumptions | {"long_term_rate": rate}))
        for name, refit in zip(variants, refits[len(pasts) :], strict=True):
            cases.append(_answer(name, refit, outlook, fit.assumptions))
    return Checks(pd.DataFrame(record), pd.DataFrame(cases))


def _refitted(fit: Fit, populations: list[Mortality], omissions: list[Omissions]) -> list[Fit | Exception]:
    def refit(case: tuple[Mortality, Omissions]) -> Fit | Exception:
        options = Options(fit.method, case[1], fixed=fit._record.extras.get("fixed"))
        try:
            return fit_of(fit.model._fit_batch(Batch.of(case[0]), options))
        except (ValueError, ArithmeticError) as error:
            return error

    return in_threads(refit, list(zip(populations, omissions, strict=True)))


def _last_ordinary_year(fit: Fit) -> int:
    seen = fit.data.years[fit.data._seen.any(axis=1)]
    return int(np.setdiff1d(seen, [*fit.shocks, *fit.excluded_years]).max())


def _origins(fit: Fit) -> list[int]:
    """Up to three, round ten years back. They fill as many blocks of years, so that their fits share a program."""
    first = int(fit.data.years[0])
    known = _last_ordinary_year(fit) - first + 1
    counts = [count for count in range(known - 4 * _STEP, known, _STEP) if count >= _FEWEST_YEARS]
    alike = [count for count in counts if padded_length(count) == padded_length(max(known - 2 * _STEP, counts[0]))]
    return [first + count - 1 for count in alike[-3:]]


def _from_origin(fit: Fit, past: Mortality, earlier: Fit | Exception, outlook: Outlook) -> dict[str, Any]:
    year, age, origin = _last_ordinary_year(fit), int(fit.data.ages[0]), int(past.years[-1])
    row: dict[str, Any] = {"origin": origin, "year": year, "remark": ""}
    row |= dict.fromkeys(("central", "lower", "upper", "observed", "benchmark"), np.nan)
    try:
        row["observed"] = fit.data.select(years=(year, year)).history(1).life_expectancy(age, central=True).item()
        recent = past.select(years=(int(past.years[-_BENCHMARK_YEARS:][0]), None))
        walk = RandomWalkByAge().fit(recent.group_ages(past.ages[past.ages <= _BENCHMARK_LAST_AGE].tolist()))
        assert isinstance(walk, Fit)
        row["benchmark"] = (
            walk._forecast(Request(year - origin, 1, 0), drawn=False).life_expectancy(age, central=True).values[-1]
        )
    except (DataError, ModelError) as error:
        row["remark"] = str(error)
    if isinstance(earlier, Exception):
        return row | {"remark": str(earlier)}
    forecast = earlier.forecast(year - origin, outlook.draws, outlook.seed)
    row["central"] = forecast.life_expectancy(age, central=True).values[-1]
    row["lower"], row["upper"] = np.quantile(forecast.life_expectancy(age).values[:, -1], [0.025, 0.975])
    return row if earlier.converged else row | {"remark": "did not converge"}


def _variants(fit: Fit, as_fitted: Omissions) -> Iterator[tuple[str, Omissions]]:
    for half_life in (as_fitted.half_life / 2, as_fitted.half_life * 2) * bool(fit.shocks):
        yield f"Shocks have a half-life of {half_life:g} years", as_fitted._replace(half_life=half_life)
    if len(years := fit.data.years) >= 2 * _FEWEST_YEARS:
        first = years[-min(len(years) // 2, 30)]
        left_out = sorted({*fit.excluded_years, *years[years < first].tolist()})  # which keeps the compiled program
        yield f"Fitted from {first}", as_fitted._replace(excluded=tuple(left_out))


def _answer(name: str, fit: Fit | Exception, outlook: Outlook, assumptions: dict[str, Any]) -> dict[str, Any]:
    if isinstance(fit, Exception):
        return {"case": name, "remark": str(fit)} | dict.fromkeys(("life", "annuity", "fall", "older_fall"), np.nan)
    forecast = fit._forecast(Request(outlook.reach(fit.data), 1, outlook.seed, **assumptions), drawn=False)
    age = int(fit.data.ages[0])
    pension_age = pension_ages(age)[0]
    falls = forecast.improvement_scale(smooth=True).sel(year=fit.data.years[-1] + 1 + outlook.years_ahead)
    return {
        "case": name,
        "life": forecast.life_expectancy(age, central=True).values[outlook.years_ahead],
        "annuity": forecast.annuity(pension_age, outlook.interest, central=True).item(),
        "fall": falls.sel(age=pension_age, method="nearest").item(),
        "older_fall": falls.sel(age=pension_age + 20, method="nearest").item(),
        "remark": "" if fit.converged else "did not converge",
    }
