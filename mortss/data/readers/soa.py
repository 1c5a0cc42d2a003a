"""The tables of mort.soa.org: XTbML, and the same as the site exports it to CSV and Excel."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from xml.etree import ElementTree

import pandas as pd

from mortss._words import listing
from mortss.actuarial.standard_tables import SCALE
from mortss.data.labels import whole_number
from mortss.data.readers.candidates import SELECT, ULTIMATE, Candidate
from mortss.data.readers.cells import label_kind
from mortss.data.readers.delimited import trimmed
from mortss.data.readers.numbers import figures_in
from mortss.data.readers.sheets import Sheet
from mortss.data.readers.words import OF_A_SCALE, sex_stated
from mortss.errors import DataError

_CORNER = "Row\\Column"


@dataclass
class _Table:
    description: str = ""
    scaling: str = "0"
    axes: list[str] = field(default_factory=list)
    cells: list[tuple[int, str, str, str]] = field(default_factory=list)  # place, row, column and figure
    unit: str = "line"  # of the place


def from_xtbml(root: ElementTree.Element) -> list[Candidate]:
    if root.tag != "XTbML" or not root.findall("Table"):
        raise DataError("This XML is not an XTbML table. Is it a web page?")
    tables = []
    for element in root.findall("Table"):
        table = _Table(unit="value")
        table.description = element.findtext("MetaData/TableDescription", "")
        table.scaling = element.findtext("MetaData/ScalingFactor", "0")
        table.axes = [axis.findtext("AxisName", "").strip() for axis in element.findall("MetaData/AxisDef")]
        values = [(axis.get("t"), value) for axis in element.findall("Values/Axis") for value in axis.iter("Y")]
        for place, (outer, value) in enumerate(values, 1):
            row, column = (value.get("t", ""), "") if outer is None else (outer, value.get("t", ""))
            table.cells.append((place, row.strip(), column.strip(), (value.text or "").strip()))
        tables.append(table)
    kind, title, description = (
        root.findtext(f"ContentClassification/{tag}", "") for tag in ("ContentType", "TableName", "TableDescription")
    )
    return list(_candidates(tables, kind, title, description, ""))


def is_export(sheet: Sheet) -> bool:
    return any(cells[0] == _CORNER for cells in sheet.rows.values())


def from_export(sheet: Sheet) -> list[Candidate]:
    """Lines of a name and a value describe the whole, and then each table above its figures."""
    about: dict[str, str] = {}
    tables = [_Table()]
    columns: tuple[str, ...] | None = None
    for line, cells in sheet.rows.items():
        name, values = cells[0].rstrip(": "), trimmed(cells[1:])
        if name.startswith("Table #"):
            tables.append(_Table(unit="line" if sheet.delimiter else "row"))
            columns = None
        elif columns is not None:
            if len(values) > len(columns):
                raise DataError(f"line {line} has {len(values)} figures, and its table only {len(columns)} columns.")
            tables[-1].cells += [(line, cells[0], *cell) for cell in zip(columns, values, strict=False)]
        elif name == _CORNER:
            columns = values
        elif name.endswith("AxisName"):
            tables[-1].axes = list(values)
        elif name == "Scaling Factor" and values:
            tables[-1].scaling = values[0]
        elif name == "Table Description" and len(tables) > 1:
            tables[-1].description = " ".join(values)
        else:
            about.setdefault(name, " ".join(values))
    kind, title, description = (about.get(name, "") for name in ("Content Type", "Table Name", "Table Description"))
    return list(_candidates([table for table in tables if table.cells], kind, title, description, sheet.name))


def _candidates(tables: list[_Table], kind: str, title: str, description: str, sheet: str) -> Iterator[Candidate]:
    role = kind or None
    if OF_A_SCALE.search(kind):
        role = SCALE
    elif "factor" in title.lower() and "scale" in title.lower():  # the SOA files these under mortality
        role = "Factors"
    elif re.search("mortality|life table|cso", kind, re.I):
        role = "probability"
    layouts = [_layout(table) for table in tables]
    has_select = any(refusal == SELECT for _, refusal in layouts)
    for number, (table, (axes, refusal)) in enumerate(zip(tables, layouts, strict=True), 1):
        names = [f"table {number}", str(number)]
        if has_select:
            names.insert(0, "select" if refusal == SELECT else ULTIMATE)
        is_alone = len(tables) == 1
        texts = (title, description) if is_alone else (table.description, title, description)
        part = names[0] if has_select else table.description[:200] or names[0]
        yield Candidate(
            names=tuple(names),
            role=role,
            rows=partial(_rows, table, axes),
            title=title.strip() if is_alone else f"{title.strip()}: {part}",
            texts=texts,
            sex=sex_stated(texts),
            sheet=sheet,
            description="" if is_alone else table.description,
            refusal=refusal,
        )


def _layout(table: _Table) -> tuple[tuple[str, ...], str]:
    """What its rows and columns are, and why it cannot be read, if so. Some tables name their axes wrongly."""
    names = [name.lower() for name in table.axes or ["age"]]
    rows, columns = ({cell[side] for cell in table.cells} for side in (1, 2))
    if whole_number(table.scaling) != 0:
        return (), "Its values have a scaling factor, which is not supported."
    if names[0] == "age" and len(columns) <= 1 and (len(names) == 1 or "year" not in names):
        return ("age",), ""
    if "age" in names and all(label_kind(label) == "year" for label in columns):
        return ("age", "year"), ""
    if "age" in names and all(label_kind(label) == "year" for label in rows):
        return ("year", "age"), ""
    if names[0] == "age":
        return (), SELECT
    return (
        (),
        f"Its axes are {listing(table.axes)}, and only tables by age, or by age and calendar year, are supported.",
    )


def _rows(table: _Table, axes: tuple[str, ...]) -> pd.DataFrame:
    cells = pd.DataFrame(table.cells, columns=[table.unit, "down", "across", "figure"], dtype=object)
    cells = cells[cells["figure"] != ""].set_index(table.unit)
    (figures,) = figures_in(cells[["figure"]], None, points_are_decimal=True)
    return cells.iloc[:, : len(axes)].set_axis(list(axes), axis=1).assign(figure=figures)
