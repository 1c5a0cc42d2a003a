"""The user's own assumptions, which a fit keeps for its forecasts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mortss._words import listing
from mortss.actuarial.by_age import labelled_by_age

ASSUMED: Any = "assumed"  # as an argument: whatever the fit assumes
DEFAULTS: dict[str, Any] = {"jump_off": "fitted", "long_term_rate": None, "convergence": 20}


def stated(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The assumptions among `arguments` that are not left to the fit."""
    chosen = {name: arguments[name] for name in DEFAULTS if name in arguments}
    return {name: value for name, value in chosen.items() if not (isinstance(value, str) and value == ASSUMED)}


def with_assumptions(extras: dict[str, Any], chosen: dict[str, Any]) -> dict[str, Any]:
    """A record's extras."""
    if not chosen:
        return extras
    return extras | {"assumptions": extras.get("assumptions", {}) | chosen}


def plain(value: Any) -> Any:
    """In Python's own types, as it is saved and shown. JSON turns a dict's ages into text, and this turns them back."""
    if (by_age := labelled_by_age(value)) is not None:
        return {float(age): float(rate) for age, rate in by_age.items()}
    return np.asarray(value).tolist()


def in_words(assumptions: Mapping[str, Any]) -> tuple[str, ...]:
    """A sentence for each that is not the default."""
    sentences = []
    if (rate := plain(assumptions["long_term_rate"])) is not None:
        if isinstance(rate, dict):
            size = listing((f"{100 * fall:.3g}% a year at age {age:g}" for age, fall in rate.items()), 12)
        else:
            size = f"{100 * rate:g}% a year"
        sentences.append(
            f"The long-term fall in death rates is set at {size}, and is reached in {assumptions['convergence']} years."
        )
    if assumptions["jump_off"] == "observed":
        sentences.append("The forecast starts from the last year's observed rates, and not its fitted ones.")
    return tuple(sentences)
