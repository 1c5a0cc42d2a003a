"""From probabilities of death to the central rates whose life table gives them back."""

import numpy as np
import pandas as pd

from mortss.actuarial.life_table import central_rates
from mortss.actuarial.sexes import standard_sex
from mortss.data.labels import age_groups, age_label
from mortss.data.readers.words import KEYS
from mortss.errors import DataError, note, quietly


def with_rates(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a column "rate", and without a last age whose q of 1 only closes the table."""
    if len(above_one := table[table["probability"] > 1]):
        first = above_one.iloc[0]
        advice = (
            "If they are per 1,000, give per=1000." if 10 * len(above_one) > len(table) else "Is it a central rate?"
        )
        raise DataError(
            f"The probability of death is {first['probability']:g} in year {first['year']}, age {first['age']}. "
            + advice
        )
    labels = table["age"].unique()
    with quietly():
        starts, widths = age_groups(labels)
    order = np.argsort(starts)
    labels, starts, widths = np.array(labels, object)[order], starts[order], widths[order]
    if len(labels) > 1 and (table["probability"][table["age"] == labels[-1]].dropna() == 1).all():
        note(f"q is 1 at age {labels[-1]}, which only closes the table: left out.")
        table, labels, starts, widths = table[table["age"] != labels[-1]], labels[:-1], starts[:-1], widths[:-1]
    elif np.isinf(widths[-1]) and len(labels) > 1 and not labels[-1].endswith("+"):
        widths[-1] = widths[-2]
    if np.isinf(widths[-1]):
        raise DataError(f"A probability of death gives no rate for the open group {labels[-1]}. Give mx, or remove it.")
    named = [age_label(start, width) for start, width in zip(starts, widths, strict=True)]
    if (widths > 1).any():
        note(f"The probabilities are those of dying within age groups, such as {named[-1]}.")
    rows = table.groupby([key for key in KEYS if key in table and key != "age"], observed=True).ngroup().to_numpy()
    columns, rates = pd.Index(labels).get_indexer(table["age"]), np.full(len(table), np.nan)
    chances = np.full((rows.max() + 1, len(labels)), np.nan)
    chances[rows, columns] = table["probability"]
    sexes = np.asarray(table["sex"], object) if "sex" in table else np.full(len(table), "total")
    for sex in set(sexes):
        own = sexes == sex
        rates[own] = central_rates(chances, starts, widths, standard_sex(sex) or "total")[rows[own], columns[own]]
    return table.assign(rate=rates, age=np.array(named, object)[columns])
