"""Reading mortality data from files."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mortss._files import PathLike
from mortss.data import hmd
from mortss.data.delimited import parse_delimited, parse_series
from mortss.data.mortality import Mortality, Range
from mortss.data.text import read_text
from mortss.data.tidy import from_tidy
from mortss.errors import DataError


def read(
    *paths: PathLike | Sequence[PathLike],
    sex: str | None = None,
    ages: Range | None = None,
    years: Range | None = None,
    columns: Mapping[str, str] | None = None,
) -> Mortality:
    """Read an HMD folder, a pair of HMD files, or a tidy CSV file; each plain or gzip.

    `ages` and `years` are inclusive ranges. Without `sex`, HMD files give their Total column and a CSV file
    gives each of its sexes as a population. `columns` is as in `Mortality.from_frame`.
    """
    files = _files(paths)
    texts = []
    for path in files:
        with _naming(path):
            texts.append(read_text(path))
    if all(map(hmd.is_hmd, texts)):
        data = _from_hmd(files, texts, sex or "total")
    elif len(files) == 1:
        with _naming(files[0]):
            name = Path(files[0].name.removesuffix(".gz")).stem
            data = from_tidy(parse_delimited(texts[0], columns), columns=columns, name=name, sex=sex)
    else:
        stranger = next(path for path, text in zip(files, texts, strict=True) if not hmd.is_hmd(text))
        raise DataError(f"{stranger} is not an HMD file. Read CSV files one by one, and join them with concat.")
    with _naming(data.name if not data.populations else files[0]):
        return data.select(ages=ages, years=years)


def example(sex: str = "total", *, ages: Range | None = None, years: Range | None = None) -> Mortality:
    """Denmark, 1974-2012, ages 0 to 99+.

    The figures are Statistics Denmark's, as compiled by Bendix Carstensen in the data set M.dk of the R
    package Epi.
    """
    data = read(Path(__file__).with_name("denmark.csv"), sex=sex, ages=ages, years=years)
    return replace(data, name=data.name.capitalize())


def read_series(path: Path) -> pd.DataFrame:
    with _naming(path):
        return parse_series(read_text(path))


def sources(paths: Sequence[Path]) -> list[list[Path]]:
    """Sort paths into what `read` takes: each on its own, but an HMD deaths file with its neighbour in the list."""
    kinds = [_hmd_kind(path) for path in paths]
    grouped, at = [], 0
    while at < len(paths):
        pair = kinds[at : at + 2]
        size = 2 if len(pair) == 2 and None not in pair and pair.count("deaths") == 1 else 1
        grouped.append(list(paths[at : at + size]))
        at += size
    return grouped


def _hmd_kind(path: Path) -> str | None:
    if not path.is_file():
        return None
    with _naming(path):
        text = read_text(path)
        return hmd.parse_hmd(path, text).kind if hmd.is_hmd(text) else None


def _files(paths: Sequence[PathLike | Sequence[PathLike]]) -> list[Path]:
    given = [one for item in paths for one in (item if isinstance(item, list | tuple) else [item])]
    if not 1 <= len(given) <= 2 or not all(isinstance(path, str | os.PathLike) for path in given):
        raise DataError("read takes the path of one folder, one CSV file, or two HMD files.")
    files = [Path(path).expanduser() for path in given]  # type: ignore[arg-type]
    for path in files:
        if not path.exists():
            raise DataError(f"{path} does not exist.")
    if len(files) == 1 and files[0].is_dir():
        return hmd.files_in(files[0] / "STATS" if (files[0] / "STATS").is_dir() else files[0])
    return files


def _from_hmd(paths: list[Path], texts: list[str], sex: str) -> Mortality:
    files = []
    for path, text in zip(paths, texts, strict=True):
        with _naming(path):
            files.append(hmd.parse_hmd(path, text))
    if len(files) == 1:
        return read(paths[0], hmd.partner_of(files[0]), sex=sex)
    table = hmd.combine(files, sex)
    deaths = next(file for file in files if file.kind == "deaths")
    with _naming(deaths.path):
        return from_tidy(table, columns=None, name=hmd.population_name(deaths), sex=sex)


@contextmanager
def _naming(source: object) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{source}: {error}") from None
