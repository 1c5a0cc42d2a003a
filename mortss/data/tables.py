"""Standard tables and improvement scales: the Society of Actuaries' XTbML, and the same as CSV or a workbook."""

import re
from pathlib import Path
from typing import Any
from unicodedata import normalize
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import xarray as xr

from mortss._files import PathLike
from mortss._words import listing
from mortss._xml import parse_xml
from mortss.actuarial.standard_tables import BASE, SCALE
from mortss.data.labels import OLDEST_AGE, parse_age, parse_year, whole_number
from mortss.data.readers.columns import sex_named, stated_base
from mortss.data.readers.delimited import trimmed
from mortss.data.readers.headers import label_kind
from mortss.data.readers.numbers import parse_numbers, plain_numbers
from mortss.data.readers.sheets import Sheet, plain_sheet
from mortss.data.readers.text import read_bytes
from mortss.data.readers.tidy import parse_labels
from mortss.errors import DataError, naming

_SELECT = "It has select periods (rates by duration), which are not supported. Give the ultimate rates alone."
_OF_A_SCALE = re.compile(r"improve|scale|projection", re.I)
_UNISEX = re.compile(r"unisex|(sex|gender).?blend|\b\d\d? ?% ?(fe)?male", re.I)
_BASE_YEAR = re.compile(r"(?:^q in |base year\D{0,20}(?:\d\d?, )?)(\d{4})\b", re.I)
_REMARKS = re.compile(r"(remark|note|comment|source)s?")


def read_table(path: PathLike, *, sheet: str | None = None) -> xr.DataArray:
    """A base table of q by age, or a scale of yearly improvements by age, or by age and year.

    path: XTbML, CSV or a workbook. Those have a column of ages, and beside it one column of figures, a column
        for each year, or the columns year and figure.
    sheet: which one, if a workbook has several.

    The result's name is "qx" or "improvement" where the file says which, and its attribute `title` is the table's.
    It has the attributes `sex` and `year` where its heading, title, description, sheet or file name says them.
    """
    with naming(path):
        raw = read_bytes(Path(path))
        if raw[:200].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \r\n\t").startswith(b"<"):
            table, hints = _from_xtbml(parse_xml(raw))
        else:
            found = plain_sheet(Path(path), sheet)
            table, hints = _from_rows(found)
            about = _about_sheet(Path(path)) if found.name else {}
            table.attrs["title"] = about.get("title", table.attrs["title"])
            hints = [about.get("sex", ""), about.get("title", ""), *hints, found.name]
    stated = _stated([*hints, Path(path).stem])
    # A description can be wrong: that of the SOA's RP-2000 for healthy men has 1992.
    if (in_title := re.findall(r"\b\d{4}\b", table.attrs["title"])) and str(stated.get("year")) not in in_title:
        stated.pop("year", None)
    return table.assign_attrs(stated)


def _about_sheet(path: Path) -> dict[str, str]:
    """What `ms.export` writes beside a table in a workbook."""
    try:
        return {cells[0]: cells[1] for cells in plain_sheet(path, "about").rows.values() if len(cells) > 1}
    except DataError:
        return {}


def _stated(hints: list[str]) -> dict[str, Any]:
    """The sex and the base year, each from the first of the texts that names it."""
    found: dict[str, Any] = {}
    for hint in hints:
        if _UNISEX.search(hint):
            found.setdefault("sex", "total")
        if sex := sex_named(hint):
            found.setdefault("sex", sex)
        if year := _BASE_YEAR.search(hint):
            found.setdefault("year", int(year[1]))
    return found


def _from_xtbml(root: ElementTree.Element) -> tuple[xr.DataArray, list[str]]:
    """The table, and the texts that describe it."""
    if root.tag != "XTbML" or not (tables := root.findall("Table")):
        raise DataError("This XML is not an XTbML table. Is it a web page?")
    axes = [[own.findtext("AxisName", "").strip() for own in table.findall("MetaData/AxisDef")] for table in tables]
    names = [name.lower() for name in axes[0]]
    if any(re.search("dur", name, re.I) for own in axes if len(own) > 1 for name in own):
        raise DataError(_SELECT)
    if len(tables) > 1:
        raise DataError(f"It holds {len(tables)} tables, and only a file with one is supported.")
    if names not in (["age"], ["age", "year"]):
        raise DataError(f"Its axes are {listing(axes[0])}, and only tables by age, or by age and year, are supported.")
    if whole_number(tables[0].findtext("MetaData/ScalingFactor", "0")) != 0:
        raise DataError("Its values have a scaling factor, which is not supported.")
    cells = [
        (axis.get("t"), own.get("t"), own.text) for axis in tables[0].findall("Values/Axis") for own in axis.iter("Y")
    ]
    frame = pd.DataFrame(cells, pd.RangeIndex(1, len(cells) + 1, name="value"), ["outer", "inner", "figure"])
    frame = frame[frame["figure"].fillna("").str.strip() != ""]
    labels = {"age": frame["inner"]} if len(names) == 1 else {"age": frame["outer"], "year": frame["inner"]}
    kind = root.findtext("ContentClassification/ContentType", "")
    name = SCALE if _OF_A_SCALE.search(kind) else BASE if re.search("mortality|life table|cso", kind, re.I) else kind
    title, description = (root.findtext(f"ContentClassification/Table{part}", "") for part in ("Name", "Description"))
    return _table(labels, parse_numbers(frame["figure"]), name, title), [title, description]


def _from_rows(sheet: Sheet) -> tuple[xr.DataArray, list[str]]:
    """The table, and the texts that describe it."""
    rows = _wanted_columns({line: trimmed(cells) for line, cells in sheet.rows.items()})
    # A row with a bad figure is still a row of the table, or at either end it would pass for a title or a note.
    lines = [line for line, cells in rows.items() if label_kind(normalize("NFKC", cells[0])) == "age"]
    if not lines or not (above := [cells for line, cells in rows.items() if line < lines[0]]):
        raise DataError("Found no header with ages below it. Expected columns such as age and qx, or ages by years.")
    header, body = above[-1], {line: cells for line, cells in rows.items() if lines[0] <= line <= lines[-1]}
    title = " ".join(cell for cells in above[:-1] for cell in cells if cell).lstrip("# ")
    if len(header) > 2 and all(label_kind(cell) == "age" for cell in header[1:]):
        raise DataError(_SELECT)
    if ragged := [line for line, cells in body.items() if len(cells) != len(header)]:
        raise DataError(
            f"line {ragged[0]}: expected {len(header)} fields, as in the header. Give one table, with no gaps."
        )
    frame = pd.DataFrame(list(body.values()), pd.Index(list(body), name="line"))
    if all(label_kind(cell) == "year" for cell in header[1:]) and len(header) > 2:
        long = frame.iloc[np.arange(len(frame)).repeat(len(header) - 1)]
        labels, cells = (
            {"age": long[0], "year": pd.Series(np.tile(header[1:], len(frame)), long.index)},
            frame.iloc[:, 1:].to_numpy().ravel(),
        )
    elif len(header) == 2 or (len(header) == 3 and header[1].lower() == "year"):
        labels, cells = (
            dict(zip(("age", "year"), (frame[place] for place in range(len(header) - 1)), strict=False)),
            frame.iloc[:, -1].to_numpy(),
        )
    elif len(header) == 1:
        raise DataError("It has ages and no column of figures.")
    else:
        raise DataError(f"The columns {listing(header[1:])} could each be the table. Keep one.")
    texts = pd.Series(cells, labels["age"].index, name="figure").astype(str)
    figures = parse_numbers(plain_numbers(texts.str.rstrip("% ").to_frame(), None, sheet.delimiter != ";")["figure"])
    figures /= np.where(texts.str.endswith("%"), 100, stated_base(header[-1]) or 1)
    name = SCALE if _OF_A_SCALE.search(header[-1]) else BASE if re.match(r"q(x|\b)", header[-1], re.I) else None
    return _table(labels, figures, name, title[:200]), [" ".join(header), title]


def _wanted_columns(rows: dict[int, Any]) -> dict[int, Any]:
    """From a header that names the ages on, they come first, and columns of remarks are left out."""
    headers = ((line, [cell.lower() for cell in cells]) for line, cells in rows.items() if len(cells) > 1)
    first, names = next(((line, names) for line, names in headers if "age" in names), (0, []))
    if not names:
        return rows
    ages = names.index("age")
    order = [ages, *(place for place, name in enumerate(names) if place != ages and not _REMARKS.fullmatch(name))]
    return rows | {
        line: [*(cells[place] for place in order if place < len(cells)), *cells[len(names) :]]
        for line, cells in rows.items()
        if line >= first and len(cells) > ages
    }


def _table(labels: dict[str, pd.Series], figures: pd.Series, name: str | None, title: str) -> xr.DataArray:
    parsers = {"age": _single_age, "year": lambda label: parse_year(str(label).rstrip("+"))}
    keys = [parse_labels(own.rename(axis), parsers[axis]).to_numpy(int) for axis, own in labels.items()]
    if figures.empty or (index := pd.MultiIndex.from_arrays(keys, names=list(labels))).has_duplicates:
        raise DataError("The table has no values, or two for one age.")
    if len(keys) == 1 and figures.isna().any():
        raise DataError(f"The table has no figure at age {listing(keys[0][figures.isna()])}.")
    series = pd.Series(figures.to_numpy(), index if len(keys) > 1 else index.get_level_values(0)).sort_index()
    return xr.DataArray.from_series(series).rename(name).assign_attrs(title=title.strip())


def _single_age(label: object) -> int:
    start, width = parse_age(re.sub(r"^(<=|≤) ?", "", str(label)))  # the first age of a scale stands for younger ones
    if 1 < (width or 1) <= OLDEST_AGE:
        raise DataError(f"{label!r} is a group of ages, and a standard table has single ones.")
    return start
