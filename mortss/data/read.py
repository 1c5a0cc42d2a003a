"""Reading mortality data from files."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from glob import has_magic
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from mortss._files import PathLike
from mortss._words import listing
from mortss.actuarial.sexes import standard_sex
from mortss.data.labels import PERIOD, parse_year
from mortss.data.mortality import Mortality, Range, from_rows
from mortss.data.readers import hmd
from mortss.data.readers.blocks import blocks_in
from mortss.data.readers.columns import GROUPING, UNNAMED
from mortss.data.readers.joining import is_whole, joined
from mortss.data.readers.populations import check_conventions
from mortss.data.readers.sheets import read_sheets
from mortss.data.readers.suppression import warn_of_hidden_rows, with_suppression
from mortss.data.readers.tidy import Conventions, Table, standardise
from mortss.data.stacking import together
from mortss.errors import DataError, each_warning_once, listening, naming, note, taking_notes, warn

_EVERY_CAUSE = re.compile(r"\*|total|all([ -]causes?)?", re.I)


class _File(NamedTuple):
    path: Path
    tables: list[Table]
    hints: tuple[str, ...]


class _Reader(NamedTuple):
    conventions: Conventions
    sheets: list[str]
    encoding: str | None

    def sources(self, paths: list[Path]) -> Iterator[list[_File]]:
        """Each path on its own, but a file that has only one kind of figure with the next, if that has another."""
        waiting: _File | None = None
        for path in paths:
            if path.is_dir():
                files = [*map(self._file, hmd.files_in(path / "STATS" if (path / "STATS").is_dir() else path))]
            else:
                files = [self._file(path)]
            partial = not path.is_dir() and not is_whole(files[0].tables)
            if waiting and partial and _complement(waiting, files[0]):
                yield [waiting, *files]
                waiting = None
                continue
            if waiting:
                yield self._completed(waiting)
            waiting = files[0] if partial else None
            if not partial:
                yield files
        if waiting:
            yield self._completed(waiting)

    def _completed(self, file: _File) -> list[_File]:
        return [file if path == file.path else self._file(path) for path in hmd.with_partner(file.path)]

    def _file(self, path: Path) -> _File:
        columns, blocks = self.conventions.columns, []
        with naming(path):
            sheets = read_sheets(path, columns, self.encoding)
            names = [sheet.name for sheet in sheets]
            if self.sheets and any(names) and not (sheets := [own for own in sheets if own.name in self.sheets]):
                raise DataError(f"No sheet or object is called {listing(self.sheets)}. It has {listing(names, 12)}.")
        for sheet in sheets:
            with naming(source := f"{path}[{sheet.name}]" if len(set(names)) > 1 else str(path)):
                blocks += blocks_in(sheet, source, (sheet.name, _stem(path), path.name), columns)
                if not any(block.source == source for block in blocks) and len(sheets) > 1:
                    note(f"{source} holds no table of mortality: left out.")
        if not blocks:
            with naming(path):
                for cell in (cell for sheet in sheets for row in islice(sheet.rows.values(), 100) for cell in row):
                    if PERIOD.fullmatch(cell):
                        parse_year(cell)  # which refuses it by name
            start = " ".join(next(iter(sheets[0].rows.values()), ())) if sheets else ""
            raise DataError(
                f"{path}: found no header with rows below it. Expected columns such as year, age, deaths and exposure "
                f"(columns= names others), or ages by years; the file begins {start[:60]!r}."
            )
        tables = [table for block in blocks for table in standardise(block, self.conventions)]
        return _File(path, tables, tuple(hint for block in blocks for hint in block.hints))


def read(
    *paths: PathLike | Sequence[PathLike],
    sex: str | Sequence[str] | None = None,
    ages: Range | None = None,
    years: Range | None = None,
    columns: Mapping[str, str] | None = None,
    cause: str | Sequence[str] | None = None,
    sheet: str | Sequence[str] | None = None,
    exposure: str | None = None,
    per: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    suppressed_below: int | None = None,
) -> Mortality:
    """Read HMD folders, or files of text, xlsx, xls, ODS, Parquet, R data or zip. docs/data.md has the layouts.

    A file with only deaths, exposures or rates goes with its neighbour. Other paths each add their own populations.

    sex: "female", "male", "total", or a list of them. ages, years: inclusive ranges.
    columns: the file's own name for a column, or for a wide table's sheet or file, as in {"exposure": "risk"}.
    cause: a label or a pattern such as "I2*", or a list. The deaths of those that match are added up.
    sheet: the sheets of a workbook, or the objects of an .rda file; by default all that hold a table.
    exposure: "central", "initial", or "january" or "december" for populations on the first or the last day of the
        year. By default central, unless the file says otherwise.
    per: such as 1000, for rates per 1,000. decimal: "." or ",". encoding: such as "cp1250".
    suppressed_below: such as 10, if an empty count beside an exposure was withheld for being less. WONDER's exports
        say so themselves.
    """
    check_conventions(conventions := Conventions(columns, exposure, per, decimal))
    reader, members = _Reader(conventions, _listed(sheet), encoding), []
    wanted = list(dict.fromkeys(standard_sex(own) or own for own in _listed(sex)))
    with each_warning_once(), taking_notes() as notes, listening() as heard:
        sources = _with_whether_alone(reader.sources(_paths(paths)))
        for files, alone in sources:
            hmd.check_titles({file.path: file.hints for file in files})
            tables, name = [table for file in files for table in file.tables], _name(files)
            for key in set(GROUPING) & set(columns or ()):
                if not any(key in table.frame for table in tables):
                    raise DataError(f"{files[0].path}: no column {(columns or {})[key]!r} for the {key}.")
            sexes = wanted or _default_sexes(tables, name)
            table = joined(tables, sexes, _listed(cause))
            summed = (
                any(map(has_magic, _listed(cause)))
                or len(_listed(cause)) > 1
                or ("total" in sexes and any(_of_one_sex(own) for own in tables))
            )
            with naming(files[0].path):
                found = with_suppression(from_rows(table, name, sexes, alone), tables, suppressed_below, summed)
                found = found.select(ages=ages, years=years)
            warn_of_hidden_rows(found, tables)
            found = replace(found, _all_causes=any(map(_EVERY_CAUSE.fullmatch, _listed(cause) or ["*"])))
            if alone:
                return replace(found, notes=tuple(notes), warnings=tuple(heard))
            members += [found[own] for own in found.populations] or [found]
    return replace(together(members), notes=tuple(notes), warnings=tuple(heard))


def example(sex: str | Sequence[str] = "total", *, ages: Range | None = None, years: Range | None = None) -> Mortality:
    """Denmark, 1974-2012, ages 0 to 99+.

    The figures are Statistics Denmark's, as compiled by Bendix Carstensen in the data set M.dk of the R
    package Epi.
    sex: "female", "male", "total", or a list of them. ages, years: inclusive ranges.
    """
    data = read(Path(__file__).with_name("denmark.csv"), sex=sex, ages=ages, years=years)
    return replace(data, name=data.name.capitalize(), notes=("Statistics Denmark's figures, from the R package Epi.",))


def _listed(value: Any) -> list[str]:
    return [] if value is None else [str(own) for own in (value if isinstance(value, list | tuple) else [value])]


def _paths(paths: Sequence[PathLike | Sequence[PathLike]]) -> list[Path]:
    given = [one for item in paths for one in (item if isinstance(item, list | tuple) else [item])]
    if not given or not all(isinstance(path, str | os.PathLike) for path in given):
        raise DataError("read takes the paths of files or HMD folders. For a DataFrame, use Mortality.from_frame.")
    files = [Path(path).expanduser() for path in given]  # type: ignore[arg-type]
    for path in files:
        if not path.exists():
            raise DataError(f"{path} does not exist.")
    return files


def _with_whether_alone(sources: Iterator[list[_File]]) -> Iterator[tuple[list[_File], bool]]:
    first, second = next(sources), next(sources, None)
    yield first, second is None
    if second is not None:
        yield second, False
        yield from ((files, False) for files in sources)


def _of_one_sex(table: Table) -> bool:
    return "sex" in table.frame and "total" not in map(standard_sex, table.frame["sex"].unique())


def _complement(first: _File, second: _File) -> bool:
    kinds = first.tables[0].kind, second.tables[0].kind
    return kinds[0] != kinds[1] or kinds[0] == UNNAMED


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _name(files: list[_File]) -> str:
    return next(filter(None, (hmd.population_name(file.path) for file in files)), _stem(files[0].path))


def _default_sexes(tables: list[Table], name: str) -> list[str]:
    labels = {
        standard_sex(own) or own for table in tables if "sex" in table.frame for own in table.frame["sex"].unique()
    }
    if len(labels) < 2:
        return []
    taken = "their total is used" if "total" in labels else "each is a population"
    warn(f"{name} has more than one sex and none was chosen, so {taken}. Choose with sex=.")
    return ["total"] * ("total" in labels)
