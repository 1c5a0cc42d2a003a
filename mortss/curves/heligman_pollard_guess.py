"""Rough Heligman-Pollard parameters, read off the observed rates term by term."""

import numpy as np
from numpy.typing import NDArray

from mortss.curves.ages import AgeGrid
from mortss.curves.base import regress_years
from mortss.data.batch import Batch
from mortss.noise.base import counts

_POOLING = 3.0  # years: the guess borrows from its neighbours, so it is smooth and exists in every year


def rough_parameters(data: Batch, grid: AgeGrid, fixed: dict, odds: bool) -> dict[str, NDArray]:
    """Each parameter by member and year. K stands for the probability of dying at the oldest age."""
    deaths, exposures, weight = counts(data)
    nearness = np.exp(-np.abs(data.years[:, None] - data.years[None, :]) / _POOLING) + 1e-9
    deaths = nearness @ deaths + 0.5
    rates = deaths / (nearness @ (weight * exposures) + 1)
    total = np.expm1(rates) if odds else -np.expm1(-rates)
    ages = grid.mean_ages
    seen = weight.sum(axis=1) > 0
    members = np.arange(len(data))
    ones = np.ones(total.shape[:2])
    youngest = seen.argmax(axis=1)
    oldest = -1 - seen[:, ::-1].argmax(axis=1)

    third_oldest = np.sort(np.where(seen, ages, 0), axis=1)[:, -3, None]
    old = seen & (ages >= np.minimum(45, third_oldest)) & (ages <= 90)
    line = regress_years(np.log(total), old[:, None] * np.sqrt(deaths), np.stack([np.ones_like(ages), ages], axis=2))
    level, slope = np.exp(np.moveaxis(line, 2, 0))
    senescent = level[..., None] * slope[..., None] ** ages[:, None]

    decline = fixed.get("C", np.full(len(data), 0.11))[:, None]
    toddler = np.argmax(seen & (ages >= 1), axis=1)
    toddler_age = ages[members, toddler] + fixed.get("B", 0.03)
    childhood = total[members, :, toddler] ** (1 / toddler_age[:, None] ** decline)
    shift = (np.log(total[members, :, youngest]) / np.log(childhood)).clip(0.1) ** (1 / decline)
    shift[ages[members, youngest] > 0] = 0.03

    from_peak = np.where(seen, np.abs(ages - 22), np.inf)
    peak = from_peak <= 4
    peak[members, from_peak.argmin(axis=1)] = True
    shares = (peak / peak.sum(axis=1, keepdims=True))[..., None]
    others = senescent + childhood[..., None] ** (ages**decline)[:, None]
    hump = np.maximum((total - others) @ shares, 0.2 * total @ shares)[..., 0]
    return {
        "A": childhood, "B": shift.clip(1e-3, 2), "C": decline * ones, "D": hump, "E": 8 * ones, "F": 22 * ones,
        "G": level, "H": slope, "K": -np.expm1(-rates[members, :, oldest]),
    }  # fmt: skip
