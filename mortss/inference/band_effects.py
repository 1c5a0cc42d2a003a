"""How death rates differ between a scheme's sexes and bands of pension, estimated from all of them together.

A band's log rates over its reference's are the scheme's, plus its sex's difference, plus a gradient times the log of
its typical pension, plus a departure of its own. The gradient may differ a little by sex and with age. All these have
normal priors, and the deaths are Poisson counts. So few deaths give bands that lie on a line, and many let each speak
for itself.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

# Standard deviations of the priors. A tilt is the change from age 80 to 100; a gradient is by log pension.
_LEVEL_SD, _TILT_SD = 1.0, 0.2
_SEX_LEVEL_SD, _SEX_TILT_SD = 0.15, 0.1
_GRADIENT_SD, _GRADIENT_BY_SEX_SD, _GRADIENT_TILT_SD = 0.4, 0.05, 0.08
_DEPARTURE_SDS = np.geomspace(0.02, 0.64, 11)  # of which the data choose one
_USUAL_DEPARTURE, _DEPARTURE_SPREAD = 0.05, 0.7  # the median and the log standard deviation of its prior
_MOST_STEPS, _AT_REST = 100, 1e-9


class BandEffects(NamedTuple):
    """A band's effect is its level + its tilt times `tilts(age)`. They average zero over the deaths."""

    estimates: NDArray  # (band, 2): level and tilt
    errors: NDArray  # (band, 2, number): how they move with standard normal numbers that all the bands share
    gradient: float  # at age 80, for the sexes together
    gradient_se: float


class _Posterior(NamedTuple):
    """In units of the priors' standard deviations."""

    mode: NDArray
    precision: NDArray
    log_evidence: float


TILTS_IN_WORDS = "(x - 80) / 20 at ages 60 to 100"


def tilts(ages: NDArray) -> NDArray:
    return np.clip((ages - 80) / 20, -1, 1)


def band_effects(deaths: NDArray, expected: NDArray, ages: NDArray, sexes: NDArray, pensions: NDArray) -> BandEffects:
    """`deaths` and those `expected` at the reference's rates are (band, age). `pensions` are the typical ones."""
    sizes = np.log(pensions) - np.average(np.log(pensions), weights=expected.sum(axis=1))
    by_age = np.array([np.ones(len(ages)), tilts(ages)])
    designs = [_design(sexes, sizes, sd) for sd in _DEPARTURE_SDS]
    posteriors = [_posterior(deaths, expected, np.einsum("bjk,ja->bak", design, by_age)) for design in designs]
    log_priors = -((np.log(_DEPARTURE_SDS / _USUAL_DEPARTURE) / _DEPARTURE_SPREAD) ** 2) / 2
    best = np.argmax(log_priors + [posterior.log_evidence for posterior in posteriors])
    design = designs[best]
    mode, precision, _ = posteriors[best]

    # The whole scheme's level and tilt come first. Its fit finds them again, so here they only take up what they can.
    first = 2
    taken_up = np.linalg.solve(precision[:first, :first], precision[:first, first:])
    contrasts = design[..., first:] - design[..., :first] @ taken_up
    root = np.linalg.cholesky(np.linalg.inv(precision)[first:, first:])
    gradient = _gradient(sexes, sizes, deaths.sum(axis=1) + 1)
    levels = design[:, 0, first:]
    return BandEffects(
        estimates=contrasts @ mode[first:],
        errors=contrasts @ root,
        gradient=float(gradient @ levels @ mode[first:]),
        gradient_se=float(np.linalg.norm(gradient @ levels @ root)),
    )


def _design(sexes: NDArray, sizes: NDArray, departure_sd: float) -> NDArray:
    """(band, 2, coefficient): what a standard deviation of each coefficient adds to a band's level and its tilt."""
    of_sex = (sexes[:, None] == np.unique(sexes)).astype(float)
    of_band = (sizes[:, None] == np.unique(sizes)).astype(float)
    size = sizes[:, None]
    levels = [
        _SEX_LEVEL_SD * of_sex,
        _GRADIENT_SD * size,
        _GRADIENT_BY_SEX_SD * size * of_sex,
        departure_sd * of_band,
        departure_sd / 2 * np.eye(len(sizes)),
    ]
    tilted = [_SEX_TILT_SD * of_sex, _GRADIENT_TILT_SD * size]
    of_scheme = block_diag(np.full(size.shape, _LEVEL_SD), np.full(size.shape, _TILT_SD))
    of_bands = block_diag(np.hstack(levels), np.hstack(tilted))
    return np.stack(np.split(np.hstack([of_scheme, of_bands]), 2), axis=1)


def _posterior(deaths: NDArray, expected: NDArray, design: NDArray) -> _Posterior:
    """By Newton's method, and Laplace's. `design` is (band, age, coefficient)."""
    design = design.reshape(deaths.size, -1)
    mode = np.zeros(design.shape[1])
    for _ in range(_MOST_STEPS):
        log_ratios = design @ mode
        means = expected.ravel() * np.exp(log_ratios)
        precision = np.eye(len(mode)) + design.T * means @ design
        step = np.linalg.solve(precision, design.T @ (deaths.ravel() - means) - mode)
        change = np.abs(design @ step).max()
        if change < _AT_REST:
            break
        mode = mode + step / max(change, 1)
    height = deaths.ravel() @ log_ratios - means.sum() - mode @ mode / 2
    return _Posterior(mode, precision, height - np.linalg.slogdet(precision)[1] / 2)


def _gradient(sexes: NDArray, sizes: NDArray, weights: NDArray) -> NDArray:
    """(band): what turns their levels into the slope of a weighted line through them, with a level for each sex."""
    design = np.column_stack([sizes, sexes[:, None] == np.unique(sexes)])
    return np.linalg.pinv(design * np.sqrt(weights)[:, None])[0] * np.sqrt(weights)
