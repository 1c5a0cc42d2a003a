"""A fit in a terminal and in Jupyter."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd

_BY_AGE = r"(?:[abB]\d*|cohort)\[(?:.*,)?-?\d+\]"
_MOST_ROWS = 40


def as_text(fit: Any) -> str:
    table, rest = _main_parameters(fit)
    shown = table.to_string(max_rows=_MOST_ROWS, float_format="{:.5g}".format) if len(table) else ""
    heading = [f"{fit.model!r}, {fit.method}", repr(fit.data), fit.status, *(f"Warning: {w}" for w in fit.warnings)]
    return "\n\n".join(filter(None, ["\n".join(heading), fit.formula, _criteria(fit), f"{shown}\n{rest}".strip("\n")]))


def as_html(fit: Any) -> str:
    table, rest = _main_parameters(fit)
    notes = [(fit.status, fit.converged), *((warning, False) for warning in fit.warnings)]
    parts = [
        f"<p><b>{escape(repr(fit.model))}</b>, {fit.method}<br>{escape(repr(fit.data))}</p>",
        *(
            f'<p style="border-left: 4px solid {"#2e7d4f" if good else "#b3541e"}; padding: 0 .6em">{escape(note)}</p>'
            for note, good in notes
        ),
        f"<pre>{escape(fit.formula)}</pre><p>{_criteria(fit)}</p>",
        table.to_html(max_rows=_MOST_ROWS, float_format="{:.5g}".format) if len(table) else "",
        f"<p>{rest}</p>",
    ]
    return "\n".join(parts)


def _main_parameters(fit: Any) -> tuple[pd.DataFrame, str]:
    by_age = np.asarray(fit.params.index.astype(str).str.fullmatch(_BY_AGE), bool)
    return fit.params[~by_age].rename_axis(None), f"({by_age.sum()} more by age or cohort in .params)" * bool(
        by_age.any()
    )


def _criteria(fit: Any) -> str:
    figures = {"loglik": fit.loglik, "deviance": fit.deviance, "AIC": fit.aic, "BIC": fit.bic}
    return "   ".join(f"{name} {value:,.2f}" for name, value in figures.items() if np.isfinite(value))
