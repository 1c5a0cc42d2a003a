"""What was read from some files, with nothing fitted."""

import numpy as np

from mortss._words import counted
from mortss.actuarial.closure import can_close
from mortss.cli.advice import with_options
from mortss.data.mortality import Mortality
from mortss.errors import quietly

_MOST_SHOWN = 30


def describe(data: Mortality) -> str:
    names = data.populations
    lines = [line for own in [data[name] for name in names[:_MOST_SHOWN]] or [data] for line in _population(own)]
    if len(names) > _MOST_SHOWN:
        lines.append(f"And {counted(len(names) - _MOST_SHOWN, 'more population')}.")
    return "\n".join([*lines, "Notes", *(f"  {with_options(note)}" for note in data.notes)])


def _population(data: Mortality) -> list[str]:
    seen, suppressed, labels = data._seen, data._suppressed.sum(), data.age_labels
    lines = [
        f"{data.name} ({data.sex})",
        f"  years: {data.years[0]}-{data.years[-1]}",
        f"  ages: {labels[0]} to {labels[-1]}, in {counted(len(labels), 'group')}",
        f"  cells: {seen.sum():,} observed, {suppressed:,} suppressed, {(~seen).sum() - suppressed:,} missing",
    ]
    totals = [table.values[seen].sum() for table in (data.deaths, data.exposures)]
    lines.append(
        "  rates alone, with no counts"
        if data.rates_only
        else "  deaths: {:,.0f}, in {:,.0f} person-years".format(*totals)
    )
    if data._all_causes and can_close(data.ages, data.widths):
        with quietly():
            life = data.history(1).life_expectancy(int(data.ages[0]), central=True)
        known = np.flatnonzero(np.isfinite(life.values))
        figures = (
            [f"{life.values[at]:.1f} in {data.years[at]}" for at in np.unique(known[[0, -1]])] if len(known) else []
        )
        lines.append(
            f"  life expectancy at {data.ages[0]}: {', '.join(figures) or 'unknown, since every year has a gap'}"
        )
    return lines
