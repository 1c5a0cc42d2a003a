"""The codes of the five main causes in each list of the WHO Mortality Database."""

from typing import NamedTuple

import pandas as pd


class CodeList(NamedTuple):
    revision: str
    all_causes: str
    summable: str  # the codes that do not repeat deaths counted under others; what it captures is looked up
    chapters: dict[str, str]  # ranges of those codes
    partial: bool = False  # whether it covers only part of some chapters


def _chapters(*ranges: str) -> dict[str, str]:
    return dict(zip(("infectious", "neoplasms", "circulatory", "respiratory", "external"), ranges, strict=True))


_ICD9 = CodeList("ICD-9", "B00", r"^(B\d\d)$", _chapters("B01-B07", "B08-B17", "B25-B30", "B31-B32", "B47-B56"))
_ICD10 = CodeList("ICD-10", "AAA", r"^([A-Z]\d\d)", _chapters("A00-B99", "C00-D48", "I00-I99", "J00-J99", "V00-Y89"))
_A, _B = r"^(A\d{3})$", r"^(B\d{3})$"

# The most detailed first. ICD-7 files stroke (A070, B022) under the nervous system; later revisions do not.
LISTS = {
    "104": _ICD10,
    "10M": _ICD10,
    "103": _ICD10,
    "101": CodeList("ICD-10", "1000", r"^(\d{4})$", _chapters("1001", "1026", "1064", "1072", "1095")),
    "09B": _ICD9,
    "09A": _ICD9,
    "08A": CodeList("ICD-8", "A000", _A, _chapters("A001-A044", "A045-A061", "A080-A088", "A089-A096", "A138-A150")),
    "08B": CodeList(
        "ICD-8 B", "B000", _B, _chapters("B001-B018", "B019-B020", "B025-B030", "B031-B033", "B047-B050"), True
    ),
    "07A": CodeList(
        "ICD-7", "A000", _A, _chapters("A001-A043", "A044-A060", "A070 A079-A086", "A087-A097", "A138-A150")
    ),
    "07B": CodeList(
        "ICD-7 B", "B000", _B, _chapters("B001-B017", "B018-B019", "B022 B024-B029", "B030-B032", "B047-B050"), True
    ),
}
EXTERNAL_SUBTOTALS = ("CH17", "S47")  # all that some countries give for external causes before ICD-10


def classify(codes: pd.Series, scheme: CodeList) -> pd.Series:
    """Each code's chapter, "all" for the total, and None for the rest."""
    summable = codes.str.extract(scheme.summable)[0].fillna("")
    chapter = pd.Series(None, codes.index, dtype=object)
    for name, ranges in scheme.chapters.items():
        for ends in (span.split("-") for span in ranges.split()):
            chapter[summable.between(ends[0], ends[-1])] = name
    chapter[codes == scheme.all_causes] = "all"
    return chapter
