"""What was read from some files, with nothing fitted or valued."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mortss._words import counted, listing, require_choice
from mortss.actuarial.closure import can_close
from mortss.actuarial.standard_tables import BASE, SCALE, sex_of
from mortss.cli import options
from mortss.cli.advice import with_options
from mortss.cli.groups import Layout, Reading
from mortss.data.kinds import KINDS, likely_kind, likely_records
from mortss.data.mortality import Mortality
from mortss.data.tables import read_table
from mortss.errors import DataError, quietly, taking_notes

_MOST_SHOWN = 30
_TABLES: dict[object, str] = {
    BASE: "Probabilities of death",
    SCALE: "Yearly improvements",
    None: "Figures of no known kind",
}


def inspected(paths: list[Path], kind: str | None, reading: Reading, by: str | None, date: str | None) -> str:
    require_choice("--as", kind, [None, *KINDS])
    if kind is None and date is not None:
        kind = "members"
    kind = kind or _kind_asked(paths, reading, by) or likely_kind(paths[0], reading.encoding)
    if kind == "data":
        return describe(options.data(paths, reading, {}))
    if kind == "records":
        return describe(options.records(paths, reading, options.ranges(reading, {})))
    if len(paths) > 1 or (kind == "table" and len(reading.sheet or ()) > 1):
        raise DataError("Inspect one table or file of members at a time.")
    with taking_notes() as notes:
        if kind == "members":
            layout = Layout(
                reading.sheet,
                reading.column,
                reading.header,
                reading.sexes,
                reading.decimal,
                reading.encoding,
                reading.times,
                reading.dates,
            )
            lines = _members(options.members(paths[0], layout, date))
        else:
            table = read_table(
                paths[0],
                sheet=reading.sheet[0] if reading.sheet else None,
                sex=reading.sex,
                encoding=reading.encoding,
                header=options.whole_numbers("--header", reading.header),
                per=reading.per,
                decimal=reading.decimal,
                sexes=options.pairs("--sexes", reading.sexes, "H=male"),
                by=by,
                **options.table_columns(reading.column),
            )
            lines = _table(table)
    if notes:
        lines += ["Notes", *(f"  {with_options(note)}" for note in notes)]
    return "\n".join(lines)


def _kind_asked(paths: list[Path], reading: Reading, by: str | None) -> str | None:
    """What the options show, since most go with only one kind of file."""
    roles = [text.partition("=")[0] if "=" in text else None for text in reading.column or ()]
    if options.asks_for_records(reading):
        return "records"
    if by or None in roles:
        return "table"
    if reading.times or {"amount", "deferral_age", "birth"} & set(roles):
        return "records" if likely_records(paths[0], reading.encoding) else "members"
    if len(paths) > 1 or reading.year or reading.years or reading.cause or set(roles) - {"age", "sex"}:
        return "data"
    return None


def _table(table: xr.DataArray) -> list[str]:
    ages = table["age"].values
    lines = [
        f"{_TABLES.get(table.name, table.name)}: {table.attrs['title'] or 'no title'}",
        f"  sex: {sex_of(table) or 'not stated'}",
        f"  ages: {ages[0]} to {ages[-1]}",
    ]
    when = ""
    if "year" in table.dims:
        years = table["year"].values
        lines.append(f"  years: {years[0]}-{years[-1]}")
        table = table.isel(year=table.notnull().sum("age").values.argmax())
        when = f" in {table['year'].item()}"
    elif table.name != SCALE:
        lines.append(f"  base year: {table.attrs.get('year', 'not stated')}")
    known = table.to_series().dropna()
    shown = [age for age in (25, 45, 65, 85) if age in known.index] or known.index[:1]
    return [*lines, f"  figures{when}: " + ", ".join(f"{known[age]:.6g} at {age}" for age in shown)]


def _members(members: pd.DataFrame) -> list[str]:
    lines = [
        counted(len(members), "member"),
        f"  ages: {members['age'].min():g} to {members['age'].max():g}",
        f"  pensions: {members['amount'].sum():,.0f} a year",
        f"  deferred: {(members['deferral_age'] > members['age']).sum():,}",
    ]
    if "spouse_share" in members:
        lines.append(f"  with a spouse's pension: {(members['spouse_share'] > 0).sum():,}")
    for name in members.columns.intersection(["sex", "population"]):
        counts = members[name].value_counts().items()
        lines.append(f"  {name}: {listing(f'{count:,} {label}' for label, count in counts)}")
    return lines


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
            history = data.history(1)
            life = history.life_expectancy(int(data.ages[0]), central=True)
        known = np.flatnonzero(np.isfinite(life.values))
        figures = (
            [f"{life.values[at]:.1f} in {data.years[at]}" for at in np.unique(known[[0, -1]])] if len(known) else []
        )
        lines.append(
            f"  life expectancy at {data.ages[0]}: {', '.join(figures) or 'unknown, since every year has a gap'}"
        )
        lines += [f"    {caution}" for caution in history.warnings]
    return lines
