"""The forecasts of a stack of fits, as far as they need no draws; and what turns their models' draws into theirs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._arrays import namespace
from mortss._words import counted, listing
from mortss.actuarial.by_age import middle_ages
from mortss.forecast.long_term import rates_by_age, towards
from mortss.forecast.paths import Paths, Source, central_paths, drawn_paths, random_stream
from mortss.forecast.request import Request
from mortss.noise.base import joined_cautions
from mortss.results.jump_off import jump_cautions, observed_over_fitted
from mortss.results.reference import (
    ReferenceDraws,
    as_fitted,
    reference_central,
    reference_draws,
    reference_rates,
    shares_of_deaths,
)
from mortss.results.stack import Stack
from mortss.runtime.trees import take

_NOT_CONVERGED = "This forecast is from a fit that did not converge."
_FORMAT_2 = "mortss 0.2 saved this fit, so its draws lack the errors of its cohort effects. Fit again to include them."
_OVERLAP, _NOTABLE = 0.005, 0.01  # in log rates: how far each sex may pass the line, and a move that is warned of


class Forecastable(NamedTuple):
    """Fits of one shape, with the same assumptions."""

    stack: Stack
    fit_at: Callable[[int], Any]  # labels a member, which costs more than its draws

    @property
    def sources(self) -> list[Source]:
        observations = self.stack.model._observations(self.stack.data.first)
        return list(map(Source, observations, self.stack.records.origins))

    @property
    def streams(self) -> list[str]:
        """For each member, the name of its random numbers. A scheme's bands have the same."""
        records = self.stack.records
        streams = []
        for name, extras in zip(self.stack.data.names, records.extras, strict=True):
            if "scheme" in extras:
                streams.append(extras["scheme"]["id"])
            elif records.reference is not None and name == records.reference.data.name:
                streams.append(f"{name}, relative")  # or it would share its reference's
            else:
                streams.append(name)
        return streams


class Adjustment(NamedTuple):
    factors: NDArray  # (member, year, age), for the jump-off and the long-term rate
    shares: NDArray | None  # (member, year, age): of their deaths, in the years that a reference lacks
    band_errors: NDArray | None  # (member, age, draw): factors for the errors in the effects of a scheme's bands


class Projection(NamedTuple):
    central: NDArray  # (member, year, age), with any populations side by side
    trend: NDArray
    adjustment: Adjustment
    cautions: list[list[str]]


def projection(fits: Forecastable, request: Request) -> Projection:
    data = fits.stack.data
    records = fits.stack.records
    central, trend = central_paths(fits.sources, request.horizon)
    factors = np.ones(central.shape)
    apart = np.ones(central.shape)
    shares = None
    cautions = [[] if converged else [_NOT_CONVERGED] for converged in records.converged]
    if any("known_effects" in origin.values.form.emission.curve for origin in records.origins):
        cautions = [[*before, _FORMAT_2] for before in cautions]
    if (reference := records.reference) is not None:
        their_central, their_trend, said = reference_central(reference, data.first, request)
        apart = _keeping_the_sexes_apart(fits.stack, central, cautions)
        central = central * their_central
        trend = trend * their_trend
        factors *= apart * as_fitted(reference, data.first, records.origins[0])
        shares = shares_of_deaths(reference, data)
        cautions = [before + said for before in cautions]
    if request.jump_off == "observed":
        for row in range(len(data)):
            ratio, said = observed_over_fitted(fits.fit_at(row))
            factors[row] *= ratio
            cautions[row] += said
    if request.long_term_rate is not None:
        known = min(fits.fit_at(0)._last_known_year - data.years[-1], request.horizon - 1)
        for row, open_ages in enumerate(data.open_ages):
            rates = rates_by_age(request.long_term_rate, middle_ages(data.ages, data.widths, open_ages))
            own_trend = (apart[row] * trend[row])[known:]
            change = towards(np.resize(rates, data.labels._width), own_trend, request.convergence)
            factors[row] *= np.pad(change, [(known, 0), (0, 0)], "edge")
    central = central * factors
    cautions = joined_cautions(cautions, jump_cautions(data, records, central[:, 0]))
    return Projection(
        central, trend * factors, Adjustment(factors, shares, _band_errors(fits.stack, request)), cautions
    )


def _band_errors(stack: Stack, request: Request) -> NDArray | None:
    schemes = {row: extras["scheme"] for row, extras in enumerate(stack.records.extras) if "scheme" in extras}
    if not schemes:
        return None
    log_factors = np.zeros((len(stack.data), len(stack.data.ages), request.draws))
    for row, scheme in schemes.items():
        errors = np.array(scheme["errors"])
        if request.revised_after:  # those years reveal their share of the errors' variance
            errors *= np.sqrt(request.revised_after / (request.revised_after + scheme["years"]))
        numbers = random_stream(request.seed, scheme["id"]).standard_normal((request.draws, errors.shape[1]))
        log_factors[row] = errors @ numbers.T
    return np.exp(log_factors)


def _keeping_the_sexes_apart(stack: Stack, ratios: NDArray, cautions: list[list[str]]) -> NDArray:
    """In a pool of two sexes each stays on its own side of a line between them, so that they cannot cross.

    `ratios` (member, year, age) are the central rates over the pool's. It gives their factors, and adds to `cautions`.
    """
    data = stack.data
    factors = np.ones(ratios.shape)
    side = 1 if data.labels.sex == "male" else -1
    for row, extras in enumerate(stack.records.extras):
        if "between_sexes" not in extras:
            continue
        beyond = np.maximum(side * (extras["between_sexes"] - np.log(ratios[row])) - _OVERLAP, 0)
        factors[row] = np.exp(side * beyond)
        if (held := beyond > _NOTABLE).any():
            ages = listing(np.array(data.labels.age_labels)[held.any(axis=0)], 3)
            cautions[row].append(
                f"From {data.years[-1] + 1 + held.any(axis=1).argmax()} the trend at age {ages} would take men's "
                f"rates towards or below women's. A pool of two sexes keeps them apart, which moves these rates by up "
                f"to {np.expm1(beyond.max()):.0%}."
            )
    return factors


def paths_of_one(fits: Forecastable, request: Request) -> tuple[Paths, list[str]]:
    """For a stack of one fit: all its draws, and cautions."""
    found = projection(fits, request)
    drawn, states = drawn_paths(fits.sources, fits.streams[0], request, revising_exposures(fits, request))
    drawn = adjusted(drawn, take(found.adjustment, 0), shared_draws(fits, request))
    cautions = found.cautions[0] + broken_cautions(int(are_broken(drawn).sum()))
    return Paths(found.central[0], found.trend[0], np.moveaxis(drawn, -1, 0), states), cautions


def shared_draws(fits: Forecastable, request: Request) -> ReferenceDraws | None:
    reference = fits.stack.records.reference
    return None if reference is None else reference_draws(reference, fits.stack.data.first, request)


def adjusted(drawn: Any, adjustment: Adjustment, reference: ReferenceDraws | None) -> Any:
    """One member's (year, age, draw). It suits compiled code too, and NumPy's array is changed in place."""
    xp = namespace(drawn)
    drawn *= adjustment.factors[..., None]
    if adjustment.band_errors is not None:
        drawn *= adjustment.band_errors[None]
    if reference is not None:
        # The difference was fitted against the central path, so it already holds what happened in those years.
        known = xp.exp(xp.tensordot(adjustment.shares, reference.surprises, 2))
        drawn *= reference.rates
        drawn /= known[None, None]
    return drawn


def are_broken(drawn: Any) -> Any:
    """For each draw of (year, age, draw), whether it has a rate that is not positive and finite."""
    xp = namespace(drawn)
    if xp is np:
        return ~((drawn.min(axis=(0, 1)) > 0) & (drawn.max(axis=(0, 1)) < np.inf))
    invalid = xp.where((drawn > 0) & (drawn < np.inf), np.float32(0), np.float32(1)).reshape(-1, drawn.shape[2])
    return xp.ones(len(invalid), np.float32) @ invalid > 0  # XLA's products are far faster than its `any`


def broken_cautions(count: int) -> list[str]:
    return [f"{counted(count, 'draw')} left the range of valid rates. Try a simpler model."] if count else []


def revising_exposures(fits: Forecastable, request: Request) -> NDArray | None:
    """(member, age): the last that are known, in the terms of the rates that are drawn."""
    if not request.revised_after:
        return None
    data = fits.stack.data
    tables = data.side_by_side(data.exposures)
    exposures = np.array([pd.DataFrame(table).ffill().fillna(0).to_numpy()[-1] for table in tables])
    for row, extras in enumerate(fits.stack.records.extras):
        if "scheme" in extras:  # a band is revised by all the scheme's deaths
            exposures[row] = extras["scheme"]["exposures"]
    if (reference := fits.stack.records.reference) is not None:
        exposures = exposures * reference_rates(reference, data.first)[-1]
    return exposures
