"""What is special to the Human Mortality Database: its folders, its titles and its Population files."""

import re
from pathlib import Path, PurePath
from typing import TypeVar

from mortss._words import listing
from mortss.errors import DataError

_Path = TypeVar("_Path", bound=PurePath)

_FILE_NAME = re.compile(r"(?:(deaths|exposures|mx|[fmb]ltper)_([15])x1|(population)(5?))\.txt(\.gz)?$", re.I)
_TITLE = re.compile(r'"?(.*?)\s*,?\s+(deaths|exposure to risk|death rates|life tables|population size) ?\((\w+)', re.I)
_PAIRS = [("deaths", "exposures"), ("deaths", "mx"), ("mx", "exposures"), ("deaths", "population"), ("mx",)]


def is_title(text: str) -> bool:
    return _title(text) is not None


def holds_populations(hints: tuple[str, ...]) -> bool:
    return any(title[2].lower() == "population size" for title in map(_title, hints) if title)


def check_titles(hints: dict[Path, tuple[str, ...]]) -> None:
    titles = {path: title for path, own in hints.items() for title in map(_title, own) if title}
    for path, title in titles.items():
        if title[3].lower() == "cohort":
            raise DataError(f"{path}: this file is by birth cohort. Use the period files, such as Deaths_1x1.txt.")
    places = {re.sub(r"\W", "", title[1].lower()): title[1] for title in titles.values()}
    if len(places) > 1:
        files = " and ".join(map(str, titles))
        raise DataError(f"{files} are of different populations: {' and '.join(places.values())}.")


def files_in(folder: Path, prefix: str | None = None) -> list[Path]:
    if not (pair := best_pair(list(folder.iterdir()), folder, prefix)):
        raise DataError(f"{folder} does not hold both Deaths_1x1.txt and Exposures_1x1.txt (or their 5x1 forms).")
    return pair


def best_pair(paths: list[_Path], folder: object, prefix: str | None = None) -> list[_Path]:
    """The deaths and exposures, or the next best, by single ages if there are such."""
    found: dict[tuple[str, str], dict[str, _Path]] = {}
    for path in sorted(paths, reverse=True):  # a plain file wins over its gzip twin
        match = _FILE_NAME.search(path.name)
        if match and not path.name.startswith(".") and not _is_cohort(start := path.name[: match.start()]):
            found.setdefault((match[2] or match[4] or "1", start), {})[(match[1] or match[3]).lower()] = path
    usable = [
        (start, [paths[kind] for kind in pair])
        for pair in _PAIRS
        for (_, start), paths in sorted(found.items())
        if paths.keys() >= set(pair) and prefix in (None, start)
    ]
    if len(prefixes := {start for start, _ in usable}) > 1:
        raise DataError(f"{folder} holds several populations ({listing(sorted(prefixes))}). Name the files of one.")
    return usable[0][1] if usable else []


def with_partner(path: Path) -> list[Path]:
    """A file of deaths or exposures, with the file beside it that completes it, if there is one."""
    if (match := _FILE_NAME.search(path.name)) and (match[1] or "").lower() in ("deaths", "exposures"):
        try:
            pair = files_in(path.parent, path.name[: match.start()])
        except DataError:
            return [path]
        return pair if path in pair else [path]
    return [path]


def population_name(path: Path) -> str | None:
    """The code that the user knows it by: from the file's name, or else its folder's."""
    if not (match := _FILE_NAME.search(path.name)):
        return None
    folder = path.absolute().parent
    return path.name[: match.start()].strip("._- ") or (folder.parent if folder.name == "STATS" else folder).name


def _title(text: str) -> re.Match | None:
    match = _TITLE.match(text[:200])
    return match if match and match[3].lower() in ("period", "cohort", "abridged", "1", "lexis") else None


def _is_cohort(prefix: str) -> bool:
    """HMD names cohort files cExposures_1x1.txt and cMx_1x1.txt."""
    return prefix == "c" or prefix.endswith((".c", "_c"))
