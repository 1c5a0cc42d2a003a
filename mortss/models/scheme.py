"""A scheme's sexes and bands of pension, which learn from each other.

Their effects are estimated first. Given those, every death speaks of how the whole scheme differs from its references.
So each band is fitted to all of them, at the exposures that would give them at its own rates. The bands then have the
same difference and the same draws of it, and the errors of all their effects are drawn jointly.
"""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss.data.batch import Batch
from mortss.data.layout import members
from mortss.data.mortality import Mortality
from mortss.inference.band_effects import TILTS_IN_WORDS, band_effects, tilts
from mortss.noise.base import counts
from mortss.results.fit import Fit
from mortss.results.record import Records
from mortss.results.reference import reference_rates


class SharedBand(NamedTuple):
    """What one band's fit takes from the whole scheme."""

    effect: NDArray  # (age), on its log rates
    deaths: NDArray  # (year, age), of the whole scheme
    exposures: NDArray
    about: dict[str, Any]  # for its record, as the extra "scheme"


def shared_bands(data: Mortality, reference_for: Callable[[Mortality], Fit]) -> dict[str, SharedBand]:
    """By population. It is empty unless the data are a scheme's records, with several populations."""
    if not data.populations or not set(data.populations) <= data._bands.keys():
        return {}
    bands = members(data)
    sexes = np.array([band.sex for band in bands])
    deaths, exposures, weight = counts(data)
    deaths = weight * deaths
    exposures = weight * exposures
    rates = {}
    for band in bands:
        if band.sex not in rates:
            rates[band.sex] = reference_rates(reference_for(band), band)
    expected = exposures * np.array([rates[sex] for sex in sexes])
    pensions = np.array([data._bands[band.name].typical for band in bands])
    ages = data.ages + np.where(np.isfinite(data.widths), data.widths - 1, 0) / 2
    found = band_effects(deaths.sum(axis=1), expected.sum(axis=1), ages, sexes, pensions)

    effects = found.estimates[:, :1] + found.estimates[:, 1:] * tilts(ages)
    whole = (expected * np.exp(effects)[:, None]).sum(axis=0)  # the deaths that those give
    identity = hashlib.sha256(deaths.tobytes() + exposures.tobytes()).hexdigest()[:16]
    shared = {}
    for place, band in enumerate(bands):
        equivalent = whole / (rates[band.sex] * np.exp(effects[place]))
        level_errors, tilt_errors = found.errors[place]
        last_exposures = equivalent[whole.any(axis=1).cumsum().argmax()]
        about = {
            "id": identity,  # which names the random numbers that the bands share
            "effect": found.estimates[place].tolist(),
            "errors": (level_errors + np.outer(tilts(ages), tilt_errors)).round(6).tolist(),
            "gradient": [found.gradient, found.gradient_se],
            "exposures": last_exposures.round(2).tolist(),
            "years": float(whole.sum() / whole.sum(axis=1).max()),  # as if all were whole
        }
        shared[band.name] = SharedBand(effects[place], deaths.sum(axis=0), equivalent, about)
    return shared


def with_the_schemes_cells(band: Batch, shared: SharedBand) -> Batch:
    """For a batch of one."""
    return replace(band, deaths=shared.deaths[None], exposures=shared.exposures[None], _weights=None)


def as_a_band(records: Records, shared: SharedBand) -> Records:
    """The record of that fit, with the band's effect."""
    level, tilt = shared.about["effect"]
    line = f"a[x] = {level:.3f} {tilt:+.3f} {TILTS_IN_WORDS}, from all the bands; f[t] is the scheme's"
    return replace(
        records,
        formula=[f"{records.formula[0]}\n{line}"],
        extras=[records.extras[0] | {"scheme": shared.about}],
    )


def fingerprint(bands: dict[str, SharedBand]) -> str:
    digest = hashlib.sha256()
    for band in bands.values():
        digest.update(band.effect.tobytes() + band.deaths.tobytes() + band.exposures.tobytes())
    return digest.hexdigest()
