"""Reading mortality data from files."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from glob import has_magic
from pathlib import Path
from typing import Any, NamedTuple

from mortss._files import PathLike
from mortss._words import listing
from mortss.actuarial.sexes import standard_sex
from mortss.data.mortality import Mortality, Range, from_rows, judged_as_all_causes
from mortss.data.readers import hmd
from mortss.data.readers.columns import Column, answering_to, columns_of
from mortss.data.readers.descriptions import no_table, showing
from mortss.data.readers.grids import Grid, grids_in, header_given, stem
from mortss.data.readers.joining import is_whole, joined
from mortss.data.readers.long_table import Conventions, Table
from mortss.data.readers.populations import check_conventions
from mortss.data.readers.sheets import named_sheets, read_sheets
from mortss.data.readers.standardise import is_of_mortality, standardise
from mortss.data.readers.suppression import warn_of_hidden_rows, with_suppression
from mortss.data.readers.words import FIGURES, OF_SURVIVAL, UNNAMED, bare
from mortss.data.stacking import together
from mortss.errors import DataError, each_warning_once, listening, naming, note, taking_notes, warn

_EVERY_CAUSE = re.compile(r"\*|total|all([ -]causes?)?", re.I)


class _File(NamedTuple):
    path: Path
    tables: list[Table]
    titles: tuple[str, ...]
    answers: set[str]  # the keys of columns= whose names it has
    descriptions: list[str]  # of what its columns were taken for


class _Reader(NamedTuple):
    conventions: Conventions
    sheets: list[str]
    encoding: str | None
    header: tuple[int, ...]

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
        chosen = self.conventions.columns or {}
        with naming(path):
            sheets = named_sheets(read_sheets(path, self.encoding), self.sheets)
            grids = grids_in(sheets, path, chosen.get("age"), self.header)
            if not grids:
                raise no_table(sheets)
        found = []
        for grid in grids:
            with naming(grid.source):
                found.append((grid, columns_of(grid, chosen, self.conventions.sexes)))
        used = _of_mortality(found)
        for sheet in sheets:
            if not any(grid.sheet == sheet.name for grid, _ in used):
                note(f"{path}[{sheet.name}] holds no table of mortality: left out.")
        tables = []
        with showing() as descriptions:
            for grid, columns in used:
                tables += standardise(grid, columns, self.conventions, descriptions)
        texts = {bare(text) for grid, _ in used for text in (*grid.titles, *grid.names)}
        texts |= {bare(table.name) for table in tables}
        answers = {
            role
            for role, name in chosen.items()
            if bare(name) in texts or any(answering_to(str(name), columns, grid) for grid, columns in used)
        }
        return _File(path, tables, tuple(title for grid, _ in used for title in grid.titles), answers, descriptions)


def _of_mortality(found: list[tuple[Grid, list[Column]]]) -> list[tuple[Grid, list[Column]]]:
    """The grids with ages and known figures. If there is none, the likeliest, which will say what it lacks."""
    used = [(grid, columns) for grid, columns in found if is_of_mortality(columns)]
    # Beside tables with years, one with only unnamed figures by age is a list to look things up in.
    used = [(grid, columns) for grid, columns in used if not _is_a_lookup(grid, columns)] or used
    if not used:
        return [max(found, key=lambda each: (any(column.role == "age" for column in each[1]), each[0].frame.size))]
    for grid, columns in found:
        neighbours = [other for other, _ in used if other.source == grid.source]
        if neighbours and not is_of_mortality(columns):
            say = note if any(other.header_lines == grid.header_lines for other in neighbours) else warn
            lines = f"{grid.frame.index.name}s {grid.frame.index[0]}-{grid.frame.index[-1]}"
            say(
                f"{grid.source}: the columns {listing(map(repr, grid.frame.columns))} on {lines} are unknown: left out."
            )
    return used


def _is_a_lookup(grid: Grid, columns: list[Column]) -> bool:
    has_years = any(column.role == "year" or column.year for column in columns)
    has_years |= any(re.search(r"\d{4}", text) for text in (*grid.titles, grid.sheet))
    return not has_years and not any(column.role in (*FIGURES, *OF_SURVIVAL) or column.sex for column in columns)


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
    header: int | Sequence[int] | None = None,
    year: int | None = None,
    sexes: Mapping[str, str] | None = None,
) -> Mortality:
    """Read HMD folders, or files of text, xlsx, xls, ODS, Parquet, R data or zip. docs/data.md has the layouts.

    A file with only deaths, exposures or rates goes with its neighbour. Other paths each add their own populations.

    sex: "female", "male", "total", or a list of them. ages, years: inclusive ranges.
    columns: the file's own name for a column, or for a wide table's sheet or file, as in {"exposure": "risk"}.
    cause: a label or a pattern such as "I2*", or a list. The deaths of those that match are added up. For a file
        of one cause with no column for it, its name.
    sheet: the sheets of a workbook, or the objects of an .rda file; by default all that hold a table.
    exposure: "central", "initial", or "january" or "december" for populations on the first or the last day of the
        year. By default central, unless the file says otherwise.
    per: such as 1000, for rates per 1,000. decimal: "." or ",". encoding: such as "cp1250".
    suppressed_below: such as 10, if an empty count beside an exposure was withheld for being less. WONDER's exports
        say so themselves.
    header: the line or row of the header, counted from 1, or a list if it has several.
    year: for the experience of one period, in a file with no years.
    sexes: what the file's codes mean, as in {"H": "male", "M": "female"}.

    A refusal says which row was taken as the header, what each column was taken for, and what option would settle it.
    """
    conventions = Conventions(columns, exposure, per, decimal, year, sexes)
    check_conventions(conventions)
    wanted = list(dict.fromkeys(standard_sex(label) or label for label in _listed(sex)))
    causes = _listed(cause)
    members = []
    with each_warning_once(), taking_notes() as notes, listening() as heard:
        reader = _Reader(conventions, _listed(sheet), encoding, header_given(header))
        for files, alone in _with_whether_alone(reader.sources(_paths(paths))):
            with showing() as descriptions:
                descriptions += [text for file in files for text in file.descriptions]
                found = _mortality(files, wanted, causes, conventions, suppressed_below, alone)
            with naming(files[0].path):
                found = found.select(ages=ages, years=years)
            warn_of_hidden_rows(found, [table for file in files for table in file.tables])
            if not alone:
                members += [found[name] for name in found.populations] or [found]
        if members:
            found = together(members)
    return replace(found, notes=tuple(notes), warnings=tuple(heard))


def _mortality(
    files: list[_File],
    wanted: list[str],
    causes: list[str],
    given: Conventions,
    suppressed_below: int | None,
    alone: bool,
) -> Mortality:
    """Of one file, or of two that complete each other."""
    hmd.check_titles({file.path: file.titles for file in files})
    for role, heading in (given.columns or {}).items():
        if not any(role in file.answers for file in files):
            raise DataError(f"{files[0].path}: no column {heading!r} for the {role}.")
    tables = [table for file in files for table in file.tables]
    name = _name(files)
    sexes = wanted or _default_sexes(tables, name)
    rows = joined(tables, sexes, causes)
    summed = len(causes) > 1 or any(map(has_magic, causes)) or ("total" in sexes and any(map(_of_one_sex, tables)))
    with naming(files[0].path):
        found = with_suppression(from_rows(rows, name, sexes, given, alone), tables, suppressed_below, summed)
        found = replace(found, _all_causes=any(map(_EVERY_CAUSE.fullmatch, causes or ["*"])))
        if not causes and "cause" not in rows:
            found = judged_as_all_causes(found, refusing=not tables[0].from_wonder)
    return found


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
    return "sex" in table.frame and "total" not in table.frame["sex"].unique()


def _complement(first: _File, second: _File) -> bool:
    kinds = first.tables[0].kind, second.tables[0].kind
    return kinds[0] != kinds[1] or kinds[0] == UNNAMED


def _name(files: list[_File]) -> str:
    return next(filter(None, (hmd.population_name(file.path) for file in files)), stem(files[0].path))


def _default_sexes(tables: list[Table], name: str) -> list[str]:
    labels = {label for table in tables if "sex" in table.frame for label in table.frame["sex"].unique()}
    if len(labels) < 2:
        return []
    taken = "their total is used" if "total" in labels else "each is a population"
    warn(f"{name} has more than one sex and none was chosen, so {taken}. Choose with sex=.")
    return ["total"] if "total" in labels else []
