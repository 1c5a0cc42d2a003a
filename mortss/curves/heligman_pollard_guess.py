"""Rough Heligman-Pollard parameters, read off the observed rates term by term."""

import numpy as np
from numpy.typing import NDArray

from mortss.curves.ages import AgeGrid
from mortss.curves.base import regress_years
from mortss.data.mortality import Mortality
from mortss.noise.base import counts

_POOLING = 3.0  # years: the guess borrows from its neighbours, so it is smooth and exists in every year


def rough_parameters(data: Mortality, grid: AgeGrid, fixed: dict, odds: bool) -> dict[str, NDArray]:
    """Each parameter by year. K stands for the probability of dying at the oldest age."""
    deaths, exposures, weight = counts(data)
    nearness = np.exp(-np.abs(data.years[:, None] - data.years[None, :]) / _POOLING) + 1e-9
    deaths, exposures = nearness @ deaths + 0.5, nearness @ (weight * exposures) + 1
    seen = weight.any(axis=0)
    ages, deaths, rates = grid.mean(grid.ages)[seen], deaths[:, seen], (deaths / exposures)[:, seen]
    total = np.expm1(rates) if odds else -np.expm1(-rates)
    ones = np.ones(len(total))

    old = (ages >= min(45, ages[-3])) & (ages <= 90)
    line = regress_years(np.log(total), old * np.sqrt(deaths), np.stack([np.ones_like(ages), ages], axis=1))
    level, slope = np.exp(line.T)
    senescent = level[:, None] * slope[:, None] ** ages

    decline = fixed.get("C", 0.11)
    toddler = np.argmax(ages >= 1)
    childhood = total[:, toddler] ** (1 / (ages[toddler] + fixed.get("B", 0.03)) ** decline)
    shift = (np.log(total[:, 0]) / np.log(childhood)).clip(0.1) ** (1 / decline) if ages[0] == 0 else 0.03 * ones

    peak = np.argsort(np.abs(ages - 22))[: max(int((np.abs(ages - 22) <= 4).sum()), 1)]
    others = senescent[:, peak] + childhood[:, None] ** (ages[peak] ** decline)
    hump = np.maximum((total[:, peak] - others).mean(axis=1), 0.2 * total[:, peak].mean(axis=1))
    return {
        "A": childhood, "B": shift.clip(1e-3, 2), "C": decline * ones, "D": hump, "E": 8 * ones, "F": 22 * ones,
        "G": level, "H": slope, "K": -np.expm1(-rates[:, -1]),
    }  # fmt: skip
