"""Period files of the Human Mortality Database: deaths, exposures and rates, 1x1 or 5x1."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from mortss._words import counted, listing
from mortss.data.labels import required_sex
from mortss.data.tidy import parse_numbers
from mortss.errors import DataError, MortssWarning

_HEADER = re.compile(r"^[ \t]*year[ \t]+age[ \t]+female[ \t]+male[ \t]+total[ \t]*$", re.I | re.M)
_FILE_NAME = re.compile(r"(deaths|exposures|mx)_(1x1|5x1)\.txt(\.gz)?$", re.I)
_TITLE = re.compile(r"(.*?)\s*,\s*(deaths|exposure|death rates)[^(\n]*\((period|cohort)", re.I)
_KINDS = {
    "deaths": "deaths",
    "exposure": "exposure",
    "exposures": "exposure",
    "death rates": "mx",
    "mx": "mx",
}
_SEXES = ["female", "male", "total"]


@dataclass(frozen=True)
class HmdFile:
    path: Path
    population: str | None  # from the title, if there is one
    kind: str  # "deaths", "exposure" or "mx"
    table: pd.DataFrame  # line, year, age and a column for each sex


def is_hmd(text: str) -> bool:
    return _HEADER.search(text[:2000]) is not None


def parse_hmd(path: Path, text: str) -> HmdFile:
    header = _HEADER.search(text)
    assert header is not None
    title, named = _TITLE.search(text[: header.start()]), _FILE_NAME.search(path.name)
    if title and title[3].lower() == "cohort":
        raise DataError("This file is by birth cohort. Use the period files, such as Deaths_1x1.txt.")
    kind = title[2] if title else named[1] if named else None
    if kind is None:
        raise DataError("Neither the title nor the file's name says whether it holds deaths or exposures.")
    first = text.count("\n", 0, header.end()) + 1
    rows = {n: line.split() for n, line in enumerate(text[header.end() :].split("\n"), first) if line.strip()}
    for number, fields in rows.items():
        if len(fields) != 5:
            raise DataError(f"line {number}: expected year, age and three figures, not {' '.join(fields)[:60]!r}.")
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="line"), ["year", "age", *_SEXES])
    for sex in _SEXES:
        table[sex] = parse_numbers(table[sex])
    if (repeated := table[table.duplicated(["year", "age"])]).size:
        year, age = repeated.iloc[0][["year", "age"]]
        raise DataError(f"line {repeated.index[0]}: duplicate of the cell year {year}, age {age}. Remove it.")
    return HmdFile(path, title[1].strip() if title else None, _KINDS[kind.lower()], table)


def files_in(folder: Path, prefix: str | None = None) -> list[Path]:
    """A folder's deaths and exposures (or else rates), by single ages if it has them."""
    found: dict[tuple[str, str], dict[str, Path]] = {}
    for path in sorted(folder.iterdir(), reverse=True):  # a plain file wins over its gzip twin
        match = _FILE_NAME.search(path.name)
        if match and not path.name.startswith(".") and not _is_cohort(start := path.name[: match.start()]):
            found.setdefault((match[2].lower(), start), {})[_KINDS[match[1].lower()]] = path
    pairs = {
        key: [paths["deaths"], paths.get("exposure") or paths["mx"]]
        for key, paths in sorted(found.items())
        if "deaths" in paths and len(paths) > 1 and prefix in (None, key[1])
    }
    if not pairs:
        raise DataError(f"{folder} does not hold both Deaths_1x1.txt and Exposures_1x1.txt (or their 5x1 forms).")
    if len(prefixes := {start for _, start in pairs}) > 1:
        raise DataError(f"{folder} holds several populations ({listing(sorted(prefixes))}). Name the files of one.")
    return next(iter(pairs.values()))


def partner_of(file: HmdFile) -> Path:
    """The file beside this one that completes it."""
    if match := _FILE_NAME.search(file.path.name):
        pair = files_in(file.path.parent, file.path.name[: match.start()])
        if file.path in pair:
            return pair[1 - pair.index(file.path)]
    raise DataError(f"{file.path} holds only {file.kind}. Give a deaths file and an exposures file together.")


def combine(files: list[HmdFile], sex: str) -> pd.DataFrame:
    """One sex's tidy table, indexed by the lines of the deaths file."""
    column = required_sex(sex)
    names = " and ".join(str(file.path) for file in files)
    deaths, other = sorted(files, key=lambda file: file.kind != "deaths")
    if deaths.kind != "deaths" or other.kind == "deaths":
        raise DataError(f"{names} hold {deaths.kind} and {other.kind}. Give deaths, and exposures or rates.")
    if deaths.population and other.population and deaths.population != other.population:
        raise DataError(f"{names} are of different populations: {deaths.population} and {other.population}.")
    counts, sizes = (file.table.set_index(["year", "age"])[column] for file in (deaths, other))
    if len(unmatched := counts.index.symmetric_difference(sizes.index, sort=False)):
        year, age = unmatched[0]
        raise DataError(f"Only one of {names} has year {year}, age {age}. Download both again, together.")
    sizes = sizes.reindex(counts.index)
    if other.kind == "mx":
        if unknown := int((sizes == 0).sum()):
            message = f"{other.path}: a rate of zero gives no exposure; {counted(unknown, 'cell')} kept as missing."
            warnings.warn(message, MortssWarning, stacklevel=2)
        # HMD leaves a rate out where nobody was exposed.
        sizes = (counts / sizes.where(sizes != 0)).mask(sizes.isna() & (counts == 0), 0)
    return deaths.table[["year", "age"]].assign(deaths=counts.to_numpy(), exposure=sizes.to_numpy())


def population_name(file: HmdFile) -> str:
    """The code that the user knows it by: from the file's name, or else its folder's."""
    match = _FILE_NAME.search(file.path.name)
    prefix = file.path.name[: match.start()].strip("._- ") if match else ""
    folder = file.path.absolute().parent
    return prefix or (folder.parent if folder.name == "STATS" else folder).name


def _is_cohort(prefix: str) -> bool:
    """HMD names cohort files cExposures_1x1.txt and cMx_1x1.txt."""
    return prefix == "c" or prefix.endswith((".c", "_c"))
