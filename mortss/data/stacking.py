"""Several populations as one Mortality, with a population axis."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mortss._words import listing
from mortss.data.mortality import Mortality, stacked
from mortss.data.readers.populations import Populations, distinct
from mortss.errors import DataError


def concat(populations: Mapping[str, Mortality]) -> Mortality:
    """Stack populations that have the same ages. Their years may differ."""
    if not isinstance(populations, Mapping) or not populations:
        raise DataError("concat takes a dict of populations by name, such as {'male': men, 'female': women}.")
    members = {str(name): data for name, data in populations.items()}
    first_name, first = next(iter(members.items()))
    for name, data in members.items():
        if not isinstance(data, Mortality) or data.populations:
            raise DataError(f"{name!r} is not the Mortality data of a single population.")
        if data.age_labels != first.age_labels:
            raise DataError(
                f"{name} has ages {listing(data.age_labels, 3)} up to {data.age_labels[-1]}, but {first_name} has "
                f"{listing(first.age_labels, 3)} up to {first.age_labels[-1]}. Select or group the same ages."
            )
    starts, ends = ([int(data.years[end]) for data in members.values()] for end in (0, -1))
    years = np.arange(min(starts), max(ends) + 1)
    values = np.full((2, len(members), len(years), len(first.ages)), np.nan)
    for row, data in enumerate(members.values()):
        values[:, row, data.years - years[0]] = data.deaths.values, data.exposures.values
    if len(limits := {data.suppressed_below for data in members.values()} - {0}) > 1:
        raise DataError(f"These populations suppress counts below {listing(sorted(limits))}. Fit them apart.")
    for row, data in enumerate(members.values()):
        if limits and not data.suppressed_below:  # its missing counts must not pass for suppressed ones
            values[1, row, np.isnan(values[0, row])] = np.nan
    sexes, notes = (
        [own.sex for own in members.values()],
        dict.fromkeys(note for own in members.values() for note in own.notes),
    )
    return replace(
        stacked(Populations(values[0], values[1], years, first.ages, first.widths, list(members), sexes, starts, ends)),
        _all_causes=any(own._all_causes for own in members.values()),
        notes=tuple(notes),
        warnings=tuple(dict.fromkeys(caution for data in members.values() for caution in data.warnings)),
        suppressed_below=max(limits, default=0),
        _shows_zeros=bool(limits) and all(data._shows_zeros for data in members.values() if data.suppressed_below),
    )


def together(members: list[Mortality]) -> Mortality:
    names = distinct([member.name for member in members])
    return members[0] if len(members) == 1 else concat(dict(zip(names, members, strict=True)))
