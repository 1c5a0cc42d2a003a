"""A row of a stack, as users see it."""

from mortss.results.fit import Fit
from mortss.results.posterior import Posterior
from mortss.results.stack import Row


def labelled(row: Row) -> Fit:
    part, index = row
    arguments = part.model, part.data.member(index), part.records.row(index)
    return Fit(*arguments) if part.posteriors is None else Posterior(*arguments, part.posteriors[index])
