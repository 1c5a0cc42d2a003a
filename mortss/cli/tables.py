"""The value command's standard tables and scales: one for all, or one for each sex."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from mortss._words import require_choice
from mortss.actuarial.standard_tables import is_generational, sex_of
from mortss.cli import options
from mortss.cli.advice import for_the_option
from mortss.cli.groups import BasisOptions, Layout
from mortss.data.tables import Wanted, table_wanted
from mortss.errors import DataError, ModelError, warn

FOR_WHOM = {"female": "for females", "male": "for males", "total": "for both sexes together", None: "of no stated sex"}
_SEXES = ("female", "male")


class Table(NamedTuple):
    figures: xr.DataArray
    path: Path
    year: int = 0  # of a base table; that of a generational one is the valuation's

    @property
    def sex(self) -> str | None:
        return sex_of(self.figures)

    def __str__(self) -> str:
        title = self.figures.attrs["title"]
        name = f"{title} ({self.path.name})" if title else self.path.name
        return f"{name}, {FOR_WHOM[self.sex]}"


def with_sex(text: str) -> tuple[str | None, str]:
    """An option's value, such as female=women.xml, as its sex, if it has one, and the rest."""
    found = re.fullmatch(r"(female|male)[=:](.+)", text, re.S)
    return (found[1], found[2]) if found else (None, text)


def paths_of(texts: list[str] | None) -> list[Path]:
    return [Path(with_sex(text)[1]) for text in texts or ()]


def base_tables(asked: BasisOptions, layout: Layout, year: int | None) -> list[Table]:
    """`year` is the valuation's."""
    require_choice("--sex", asked.sex, FOR_WHOM)
    wanted = Wanted(
        sheet=asked.table_sheet,
        is_scale=False,
        header=options.whole_numbers("--table-header", asked.table_header),
        per=asked.table_per,
        by=asked.by,
        **options.table_columns(asked.table_column),
        **_spelling(layout),
    )
    tables = []
    for sex, path in map(with_sex, asked.table or ()):
        with for_the_option("table"):
            found = _of_one_sex_or_each(Path(path), wanted._replace(sex=sex or asked.sex))
        tables += [Table(figures, Path(path), _base_year(figures, path, asked.base_year, year)) for figures in found]
    if len(tables) > 1 and sorted(str(table.sex) for table in tables) != list(_SEXES):
        raise ModelError(
            f"Several tables must be one for each sex, and these are {'; '.join(map(str, tables))}. Say which is "
            "whose, as in --table female=women.csv --table male=men.csv."
        )
    return tables


def scale_for(table: Table, asked: BasisOptions, layout: Layout) -> Table | None:
    if not asked.scale:
        return None
    wanted = Wanted(
        sheet=asked.scale_sheet,
        is_scale=True,
        sex=table.sex,
        header=options.whole_numbers("--scale-header", asked.scale_header),
        per=asked.scale_per,
        **options.table_columns(asked.scale_column),
        **_spelling(layout),
    )
    given = list(map(with_sex, asked.scale))
    paths = [path for sex, path in given if sex and sex == table.sex] or [path for sex, path in given if not sex]
    with for_the_option("scale"):
        scales = [Table(table_wanted(Path(path), wanted), Path(path)) for path in paths]
    if len(scales) > 1:
        scales = [scale for scale in scales if scale.sex == table.sex]
    if len(scales) != 1:
        raise ModelError(
            f"There must be one scale for {table}. Say which is whose, as in --scale female=women.csv --scale "
            "male=men.csv."
        )
    return scales[0]


def _of_one_sex_or_each(path: Path, wanted: Wanted) -> list[xr.DataArray]:
    if wanted.sex is not None:
        table = table_wanted(path, wanted)
        if sex_of(table) not in (None, wanted.sex):
            warn(f"{path} says that it is {FOR_WHOM[sex_of(table)]}, and is taken to be {FOR_WHOM[wanted.sex]}.")
        return [table.assign_attrs(sex=wanted.sex)]
    try:
        return [table_wanted(path, wanted)]
    except DataError as refusal:
        try:
            return [table_wanted(path, wanted._replace(sex=sex)) for sex in _SEXES]
        except DataError:
            raise refusal from None


def _base_year(table: xr.DataArray, path: str, given: int | None, of_valuation: int | None) -> int:
    if is_generational(table):
        if of_valuation is None:
            raise ModelError(f"{path} has rates for many years. Give the valuation's --date, or its --year.")
        return of_valuation
    year = table.attrs.get("year") if given is None else given
    if year is None:
        raise ModelError(f"{path} does not say which year its rates are of. Give that with --base-year.")
    return year


def _spelling(layout: Layout) -> dict[str, Any]:
    """The options that hold for every file."""
    sexes = options.pairs("--sexes", layout.sexes, "H=male")
    return {"encoding": layout.encoding, "decimal": layout.decimal, "sexes": sexes}
