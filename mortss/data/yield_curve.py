"""A file of spot rates by term."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mortss._files import PathLike
from mortss.actuarial.annuity import HIGHEST_USUAL_RATE, LONGEST_TERM
from mortss.actuarial.columns import Vocabulary, places_of, refuse_rows
from mortss.data.readers.descriptions import showing
from mortss.data.readers.grids import Grid
from mortss.data.readers.lists import description_of_list, lists_in
from mortss.data.readers.numbers import check_numbers, figures_in, in_per_cent
from mortss.data.readers.words import check_columns
from mortss.errors import DataError, naming

_CURVE = Vocabulary(
    usual={
        "term": r"(term|maturity|tenor|duration|years?|laufzeit)(in)?(years?|yrs)?|t|n",
        "rate": r"(annual)?(spot|zero(coupon)?)(rate|yield)?(pa|in|pct|percent)*",
    },
    second_best={"rate": r"(interest|discount)?(rate|yield)(pa|in|pct|percent)*|interest|zins(satz)?"},
)
_NOT_SPOT = re.compile(r"forward|fwd|factor|\bpar\b|swap|price|continuous|month", re.I)
_PER_CENT = re.compile(r"%|per ?cent|pct", re.I)


def read_yield_curve(
    path: PathLike,
    *,
    columns: Mapping[str, str] | None = None,
    per: float | None = None,
    sheet: str | None = None,
    header: int | Sequence[int] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[float, float]:
    """Yearly compounded spot rates by their term in years, to give as the `interest` of a valuation or an annuity.

    columns: the file's own name for the term or the rate, as in {"rate": "Euro"}.
    per: 100 for rates in per cent, unless the heading or a % sign says so.
    The other arguments are those of `ms.read`.
    """
    check_columns(columns, tuple(_CURVE.usual))
    check_numbers(per, decimal)

    def is_header(cells: Sequence[str]) -> bool:
        return len(cells) > 1 and "term" in _CURVE.roles(cells, columns)

    with showing() as descriptions, naming(path):
        grid, *_ = lists_in(Path(path), is_header, sheet, header, encoding)
        roles = _CURVE.roles(list(grid.frame.columns), columns)
        if len(roles) == 2 and roles[0] in ("term", None) and roles[1] is None:
            roles = ["term", "rate"]
        descriptions.append(description_of_list(grid, roles))
        cells = _term_and_rate(grid, roles, columns or {})
        in_years = cells.iloc[:, 0].map(lambda term: re.sub(r"(?i)(?<=\d) ?(y|yrs?|years?)$", "", term))
        (terms,) = figures_in(in_years.to_frame(), decimal, grid.points_are_decimal)
        (rates,) = figures_in(cells.iloc[:, 1:], decimal, grid.points_are_decimal)
        refuse_rows(in_years, ~((terms >= 0) & (terms <= LONGEST_TERM)), f"is no term from 0 to {LONGEST_TERM} years")
        refuse_rows(in_years, pd.Series(terms).duplicated().to_numpy(), "is there twice")
        refuse_rows(cells.iloc[:, 1], np.isnan(rates), "is no rate")
        has_signs = in_per_cent(cells.iloc[:, 1])
        if per is None and any(map(_PER_CENT.search, [cells.columns[1], *grid.titles])) and not has_signs:
            per = 100
        if per is None and not has_signs:
            doubt = "is high for a fraction. If the rates are in per cent, give per=100, and otherwise per=1"
            refuse_rows(cells.iloc[:, 1], np.abs(rates) > HIGHEST_USUAL_RATE, doubt)
    if not has_signs:
        rates = rates / (per or 1)
    # Nothing is discounted over a term of 0.
    return {term: rate for term, rate in sorted(zip(terms.tolist(), rates.tolist(), strict=True)) if term > 0}


def _term_and_rate(grid: Grid, roles: list[str | None], chosen: Mapping[str, str]) -> pd.DataFrame:
    places = places_of(list(grid.frame.columns), roles, chosen)
    for role in "term", "rate":
        if role not in places:
            raise DataError(f"No column for the {role}. Name it with columns={{{role!r}: ...}}.")
        heading = grid.frame.columns[places[role]]
        if role not in chosen and _NOT_SPOT.search(heading):
            raise DataError(
                f"{heading!r} does not sound like yearly compounded spot rates by term in years. Convert it, or if it "
                f"is, give columns={ {**chosen, role: heading} }."
            )
    if grid.fault:
        raise DataError(grid.fault)
    return grid.frame.iloc[:, [places["term"], places["rate"]]]
