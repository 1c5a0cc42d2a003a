"""How the lives of some rates end: in words, and what the user should doubt about it."""

from typing import Any

import numpy as np

from mortss._words import require_choice
from mortss.actuarial.closure import CLOSURES, closure_rule
from mortss.errors import warn

_YOUNGEST_SOUND_OPEN_GROUP = 80
_WIDEST_SOUND_GROUP = 10  # for groups that reach above _OLD_AGE
_OLD_AGE = 65


def checked_ending(basis: Any, closure: str, by_single_age: bool) -> str:
    require_choice("closure", closure, CLOSURES)
    warn_of_doubtful_lives(basis, by_single_age)
    return ending(basis, closure, by_single_age)


def ending(basis: Any, closure: str = "kannisto", by_single_age: bool = True) -> str:
    """The rates above the closed groups of DeathRates, in words."""
    ages = basis.central["age"].values
    widths = basis.central["width"].values
    if basis._reference_ratios is not None and closure == "kannisto" and (by_single_age or np.isfinite(widths[-1])):
        return "the reference's rates, at the last age group's ratio to them"
    if not (by_single_age and basis._open_ages):
        return closure_rule(ages, widths, closure)
    if basis._stands_for_many:
        return closure_rule(ages, widths, closure, "an age that each population's exposures give")
    return closure_rule(ages, widths, closure, f"age {np.mean(basis._open_ages):.1f}")


def warn_if_by_cause(basis: Any) -> None:
    if not basis._all_causes:
        warn("These rates are of only some causes of death, so their life tables and values are not of real lives.")


def warn_of_doubtful_lives(basis: Any, by_single_age: bool = True) -> None:
    warn_if_by_cause(basis)
    if by_single_age and basis._reference_ratios is not None:
        return
    ages = basis.central["age"].values
    widths = basis.central["width"].values
    if basis._open_ages and ages[-1] < _YOUNGEST_SOUND_OPEN_GROUP:
        warn(f"The data end in {ages[-1]}+, so life tables and values that reach older ages are rough.")
    if (wide := np.isfinite(widths) & (widths > _WIDEST_SOUND_GROUP) & (ages + widths > _OLD_AGE)).any():
        warn(f"The age group from {ages[wide][-1]} is over ten years wide, so life tables and values are rough.")
