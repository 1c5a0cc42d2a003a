"""A reference fit's rates at another population's ages and years."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortss._words import listing
from mortss.actuarial.closure import Schedule, can_close, end_of_closed_groups
from mortss.actuarial.graduation import Graduation
from mortss.actuarial.survivors import Younger
from mortss.data.batch import Batch
from mortss.data.mortality import RECENT_YEARS, Mortality
from mortss.errors import DataError
from mortss.forecast.origin import Origin
from mortss.forecast.request import Request
from mortss.noise.base import counts, filled
from mortss.results.excess import shock_ratio

_SMALLEST_SHOCK, _SHOCK_SDS = 0.07, 2.5  # as a share of a year's deaths, and beside the chance in counting them


class ReferenceDraws(NamedTuple):
    """What all the populations that lean on one reference share, at their ages."""

    rates: NDArray  # (year, age, draw), in the years after their data
    surprises: NDArray  # the same shape: log rates less the central ones, in their years that the reference lacks


def at_ages_of(data: Mortality, reference: Any, rates: NDArray) -> NDArray:
    """The reference's `rates` (..., age) in the groups of `data`: means by its recent exposures."""
    theirs = reference.data
    schedule = Schedule(rates, theirs.ages, theirs.widths)
    exposures = np.nansum(theirs.exposures.values[-RECENT_YEARS:], axis=0)
    if _needs_oldest_ages(data, theirs):
        schedule, exposures = _with_oldest_ages(reference, schedule, exposures)
    starts = schedule.ages[:, None]
    ends = (schedule.ages + schedule.widths)[:, None]
    inside = (starts >= data.ages) & (ends <= data.ages + data.widths)
    inside |= (starts <= data.ages) & np.isinf(ends)  # the last rate holds at every older age
    covered = np.where(inside, schedule.widths[:, None], 0).sum(axis=0) >= data.widths
    covered |= np.isinf(data.widths) & (starts == data.ages).any(axis=0)
    if not covered.all():
        raise DataError(
            f"{data.name}: the reference's ages, {theirs.age_labels[0]} to {theirs.age_labels[-1]}, do not "
            f"make up {listing(np.array(data.age_labels)[~covered])}. Select or group the ages, or fit the reference "
            "to more."
        )
    weights = inside * (exposures + 1e-9)[:, None]
    used = weights.any(axis=1)  # the others may have no rates
    return schedule.rates[..., used] @ (weights[used] / weights.sum(axis=0))


def _needs_oldest_ages(data: Mortality, reference: Mortality) -> bool:
    """Whether the data split the reference's open group, or go on where the reference stops short."""
    if np.isinf(reference.widths[-1]):
        return bool(
            np.isfinite(data.widths[data.ages >= reference.ages[-1]]).any() or data.ages[-1] > reference.ages[-1]
        )
    goes_on = data.ages[-1] + data.widths[-1] > reference.ages[-1] + reference.widths[-1]
    return bool(goes_on) and can_close(reference.ages, reference.widths)


def _with_oldest_ages(reference: Any, schedule: Schedule, exposures: NDArray) -> tuple[Schedule, NDArray]:
    """With single ages above the closed groups, and the exposures that the last fitted rates give them."""
    data = reference.data
    closed = np.isfinite(data.widths)
    first = end_of_closed_groups(data.ages, data.widths)
    last = reference._record.rates[-1]
    alive = np.exp(-np.nan_to_num(_single_ages_from(first, data, last).rates).cumsum())
    if closed.all():
        people = alive * exposures[-1] / data.widths[-1] * np.exp(-last[-1] * (data.widths[-1] - 1) / 2)
    else:
        people = alive * exposures[-1] / alive.sum()
    parts = zip(schedule, _single_ages_from(first, data, schedule.rates), strict=True)
    whole = Schedule(*(np.concatenate([groups[..., closed], single], axis=-1) for groups, single in parts))
    return whole, np.append(exposures[closed], people)


def _single_ages_from(first: int, data: Mortality, rates: NDArray) -> Schedule:
    """For `rates` at the ages of `data`."""
    graduation = Graduation(data.sex, data._open_ages[0] if data._open_ages else None)
    by_year = Schedule(np.atleast_2d(rates), data.ages, data.widths)
    with np.errstate(all="ignore"):
        single = graduation.single_ages(by_year, first)
    return single._replace(rates=single.rates.reshape(*rates.shape[:-1], len(single.ages)))


def reference_rates(reference: Any, data: Mortality) -> NDArray:
    """(year, age): its fitted rates, and after its last year its central forecast."""
    rates, _ = _over_years_of(data, reference)
    rates = at_ages_of(data, reference, rates)
    if len(gaps := data.years[np.isnan(rates).any(axis=1)]):
        raise DataError(f"{data.name}: the reference has no fitted rates in {listing(gaps)}. Fit it in one step.")
    return rates


def _over_years_of(data: Mortality, reference: Any) -> tuple[NDArray, Any]:
    """The reference's rates (year, its own ages), and the projection that gave those after its last year."""
    first = int(data.years[0] - reference.data.years[0])
    if first < 0:
        raise DataError(
            f"{data.name}: the reference starts in {reference.data.years[0]}, after these data. Select later years."
        )
    rates, forecast = reference._record.rates, None
    if (lag := int(data.years[-1] - reference.data.years[-1])) > 0:
        forecast = reference._projection(Request(lag, 1, 0))
        rates = np.vstack([rates, forecast.central[0]])
    return rates[first : first + len(data.years)], forecast


def shocks_beyond(reference: Any, data: Batch) -> NDArray:
    """(member, year): those that the reference has not seen, with actual over expected deaths far above the rest."""
    seen = np.isin(data.years, np.setdiff1d(reference.data.years, reference.excluded_years))
    if seen.all():
        return np.zeros((len(data), len(data.years)), bool)
    deaths, exposures, weight = counts(filled(data))
    actual = (weight * deaths).sum(axis=2)
    expected = (weight * exposures * reference_rates(reference, data.first)).sum(axis=2)
    usual = seen & (expected > 0)
    if (unseen := ~usual.any(axis=1) & expected.any(axis=1)).any():
        ratios = (actual / np.where(expected > 0, expected, np.nan))[unseen]
        usual[unseen] = ratios <= np.nanmedian(ratios, axis=1, keepdims=True)
    usual_deaths = (usual * actual).sum(axis=1, keepdims=True)
    ordinary = expected * usual_deaths / np.maximum((usual * expected).sum(axis=1, keepdims=True), 1e-300)
    sd = np.sqrt(ordinary + ordinary**2 / np.maximum(usual_deaths, 1))
    return ~seen & (actual > (1 + _SMALLEST_SHOCK) * ordinary) & (actual > ordinary + _SHOCK_SDS * sd)


def reference_central(reference: Any, data: Mortality, request: Request) -> tuple[NDArray, NDArray, list[str]]:
    """The central rates and the trend in the years after the `data`, and cautions."""
    lag, theirs = _their_request(reference, data, request)
    projection = reference._projection(theirs)
    central = np.vstack([reference._record.rates, projection.central[0]])
    trend = projection.trend[0]
    if lag < 0:
        trend = np.vstack([reference._trend, trend])
    first = len(reference.data.years) + lag
    central = central[first : first + request.horizon]
    trend = trend[first if lag < 0 else lag :][: request.horizon]
    cautions = [f"The reference: {text}" for text in projection.cautions[0]]
    return at_ages_of(data, reference, central), at_ages_of(data, reference, trend), cautions


def reference_draws(reference: Any, data: Mortality, request: Request) -> ReferenceDraws:
    """With one seed they are the draws of the reference's own forecast."""
    lag, theirs = _their_request(reference, data, request)
    paths, _ = reference._paths(theirs)
    drawn = at_ages_of(data, reference, paths.drawn)
    if lag < 0:
        fitted = at_ages_of(data, reference, reference._record.rates[lag:])
        drawn = np.concatenate([np.broadcast_to(fitted, (len(drawn), *fitted.shape)), drawn], axis=1)
    unseen = max(lag, 0)
    surprises = np.log(drawn[:, :unseen] / at_ages_of(data, reference, paths.central[:unseen]))
    return ReferenceDraws(
        np.moveaxis(drawn[:, unseen : unseen + request.horizon], 0, -1), np.moveaxis(surprises, 0, -1)
    )


def _their_request(reference: Any, data: Mortality, request: Request) -> tuple[int, Request]:
    """The years by which the data end after the reference's, and what its forecast must then be."""
    lag = int(data.years[-1] - reference.data.years[-1])
    theirs = request._replace(horizon=max(request.horizon + lag, 1), jump_off="fitted", long_term_rate=None)
    if request.revised_after and lag > 0:  # what happens is counted from the end of these data
        theirs = theirs._replace(revised_after=request.revised_after + lag)
    return lag, theirs


def shares_of_deaths(reference: Any, data: Batch) -> NDArray:
    """(member, year, age), in the years after the reference's last."""
    unseen = max(int(data.years[-1] - reference.data.years[-1]), 0)
    deaths = np.nan_to_num(data.deaths)
    padded = np.pad(deaths, [(0, 0), (unseen, 0), (0, 0)])
    return padded[:, len(data.years) :] / np.maximum(deaths.sum(axis=(1, 2), keepdims=True), 1)


def as_fitted(reference: Any, data: Mortality, origin: Origin) -> NDArray | float:
    """(member, 1, age): the rates from which a batch measured its differences in its last year, over the reference's.

    They are the same, except in a saved fit that took them as level at the oldest ages.
    """
    if not _needs_oldest_ages(data, reference.data):
        return 1.0
    offset = origin.values.form.emission.curve["offset"]
    return np.exp(offset[:, :1, len(data.years) - 1]) / reference_rates(reference, data)[-1]


def reference_ratios(fit: Any, request: Request) -> xr.DataArray | None:
    """(year, age): the reference's trend at each single age, over that in the fit's group for that age, or its last.

    The years are the fitted ones and the request's. It is None unless the reference has ages that the fit has not.
    """
    reference, data = fit.reference, fit.data
    if reference is None or np.isin(reference.data.ages[reference.data.ages >= data.ages[0]], data.ages).all():
        return None
    theirs = reference.data
    if not can_close(theirs.ages, theirs.widths):
        return None
    years = np.arange(data.years[0], data.years[-1] + request.horizon + 1)
    trend = _trend_in(years, reference, request)
    single = _single_ages_from(int(data.ages[0]), theirs, trend)
    groups = np.searchsorted(data.ages, single.ages, side="right") - 1
    ratios = single.rates / at_ages_of(data, reference, trend)[:, groups]
    return xr.DataArray(ratios, {"year": years}, ("year", "age"))


def younger_ages(fit: Any, request: Request) -> Younger | None:
    """The reference's trend at the ages below the fit's, if it has any."""
    reference = fit.reference
    if reference is None or reference.data.ages[0] >= fit.data.ages[0]:
        return None
    ratios = partial(_younger_ratios, reference, int(fit.data.ages[0]), request)
    source = "the reference's rates, at the ratio to them of the youngest age that was fitted,"
    return Younger(int(reference.data.ages[0]), ratios, source)


def _younger_ratios(reference: Any, first: int, request: Request, years: NDArray) -> NDArray:
    youngest = int(reference.data.ages[0])
    rates = _single_ages_from(youngest, reference.data, _trend_in(years, reference, request)).rates
    return rates[:, : first - youngest] / rates[:, [first - youngest]]


def _trend_in(years: NDArray, reference: Any, request: Request) -> NDArray:
    """(year, the reference's own ages), under the request's long-term rate."""
    trend = reference._trend
    if (ahead := int(years[-1] - reference.data.years[-1])) > 0:
        central = Request(ahead, 1, 0, long_term_rate=request.long_term_rate, convergence=request.convergence)
        trend = np.vstack([trend, reference._projection(central).trend[0]])
    return trend[years - reference.data.years[0]]


def passing_ratio(fit: Any, names: tuple[str, ...]) -> NDArray:
    """(year, age): the fitted rates over those without the named effects, the reference's included.

    After the reference's last year, what is left of its passing effects is that of its central forecast.
    """
    ratio, reference = shock_ratio(fit, names), fit._record.reference
    if reference is None:
        return ratio
    rates, forecast = _over_years_of(fit.data, reference)
    theirs = passing_ratio(reference, names)
    if forecast is not None:
        theirs = np.vstack([theirs, forecast.central[0] / forecast.trend[0]])
    without = rates / theirs[fit.data.years - reference.data.years[0]]
    return ratio * at_ages_of(fit.data, reference, rates) / at_ages_of(fit.data, reference, without)
