"""Age groups that differ between years and tables, and open ones that are not labelled with their first age."""

import math
from collections import Counter

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import listing
from mortss.data.labels import OPEN_ENDED, age_label, parse_age
from mortss.data.readers.words import KEYS
from mortss.errors import DataError, note, warn


def with_one_open_group(frames: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Each frame has the keys, and a column of figures under its own name."""
    labels = {label for frame in frames.values() for label in frame["age"].unique() if label.endswith("+")}
    if OPEN_ENDED not in labels and len(labels) < 2:
        return frames
    placed = {kind: _placed(frame, kind) for kind, frame in frames.items()}
    starts = sorted({start for frame in placed.values() for start in frame["start"][frame["open"]].unique()})
    if len(starts) > 1:
        if not frames.keys() <= {"deaths", "exposure"}:
            raise DataError(
                f"The open age group starts at {listing(starts)}, and rates cannot be added up. Choose years with one."
            )
        warn(f"The open age group starts at {listing(starts)} in different places, so ages {starts[0]}+ are added up.")
    return {kind: _added_up(frame, kind, starts[0] if starts else math.inf) for kind, frame in placed.items()}


def in_the_same_groups(frames: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Where one kind of count has finer groups than the other, over the same ages, they are added up."""
    if frames.keys() != {"deaths", "exposure"}:
        return frames
    groups = {kind: {label: _ends(label) for label in frame["age"].unique()} for kind, frame in frames.items()}
    bounds = [{end for ends in each.values() for end in ends} for each in groups.values()]
    shared = np.array(sorted(bounds[0] & bounds[1]))
    if bounds[0] == bounds[1] or min(bounds[0]) != min(bounds[1]) or max(bounds[0]) != max(bounds[1]):
        return frames
    if any(len(ends) != len(each) + 1 for ends, each in zip(bounds, groups.values(), strict=True)):
        return frames  # bare first ages, a gap or an overlap
    note("The deaths and the exposures are added up to the age groups that they share.")
    return {kind: _regrouped(frame, kind, groups[kind], shared) for kind, frame in frames.items()}


def _ends(label: str) -> tuple[int, float]:
    start, width = parse_age(label)
    return start, start + (width or 1)


def _regrouped(frame: pd.DataFrame, kind: str, groups: dict[str, tuple[int, float]], bounds: NDArray) -> pd.DataFrame:
    """A group is missing if any part of it is."""
    places = {label: np.searchsorted(bounds, start, side="right") - 1 for label, (start, _) in groups.items()}
    labels = {label: age_label(int(bounds[at]), bounds[at + 1] - bounds[at]) for label, at in places.items()}
    frame = frame.assign(age=frame["age"].astype(object).map(labels))
    parts = frame.groupby([key for key in KEYS if key in frame], sort=False, observed=True)[kind]
    sums = parts.sum().reset_index()
    is_whole = parts.count().to_numpy() == sums["age"].map(Counter(labels.values())).to_numpy()
    return sums.assign(**{kind: sums[kind].where(is_whole)})


def _placed(frame: pd.DataFrame, kind: str) -> pd.DataFrame:
    """In each year, the open group is the one that follows the oldest closed group with a figure. Others are totals."""
    frame = frame.reset_index(drop=True)
    groups = {label: (np.nan, math.inf) if label == OPEN_ENDED else parse_age(label) for label in frame["age"].unique()}
    start, width = np.array([groups[label] for label in frame["age"]], float).T
    is_open, known = np.isinf(width), frame[kind].notna()
    ends = pd.Series(np.where(known & ~is_open, start + np.nan_to_num(width, nan=1, posinf=0), np.nan))
    end = ends.groupby([frame[key] for key in KEYS if key in frame and key != "age"], observed=True).transform("max")
    start = np.where(np.isnan(start), end, start)
    follows = is_open & known & (start == end)
    if totals := sorted(set(frame["age"][is_open & known & (start < end)])):
        note(f"The open groups {listing(totals)} overlap younger ones in the {kind}, and are left out as totals.")
    kept = follows | (~is_open & ~(start >= end))
    if not kept.any():
        raise DataError(f"The {kind} has only open age groups, which overlap. Write the closed ones like 60-64.")
    return frame.assign(start=start, open=is_open)[kept].astype({"start": int})


def _added_up(frame: pd.DataFrame, kind: str, oldest: float) -> pd.DataFrame:
    old, keys = frame["start"] >= oldest, [key for key in KEYS if key in frame and key != "age"]
    groups = frame[old].groupby(keys, sort=False, observed=True)
    sums = groups[kind].sum().where(groups["open"].any() & (groups[kind].count() == groups.size())).reset_index()
    parts = [frame[~old].drop(columns=["start", "open"]).astype({"age": object})]
    return pd.concat(parts + ([sums.assign(age=age_label(int(oldest), math.inf))] if len(sums) else []))
