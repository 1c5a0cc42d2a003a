"""The likelihood-ratio test between two fits, where it is valid."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortss._words import listing
from mortss.cointegration.hypothesis import ChiSquared
from mortss.cointegration.reduced_rank import CASES
from mortss.core.structure import Structure
from mortss.dynamics.arima import Integrated
from mortss.dynamics.base import Process
from mortss.dynamics.error_correction import ErrorCorrection
from mortss.errors import ModelError, warn
from mortss.results.cautions import judged_years
from mortss.results.fit import Fit

_LONG_SERIES = 100  # years


def likelihood_ratio(restricted: Fit, free: Fit) -> ChiSquared:
    """Test a one-step fit against one that contains it, and return the statistic, its df and its p-value.

    They may differ in their lags, their deterministic terms, restrictions on alpha and beta, one side of an ARIMA, or
    the parameters that are `fixed`. Other pairs raise ModelError, since their ratio is not chi-squared.
    """
    if not isinstance(restricted, Fit) or not isinstance(free, Fit):
        raise ModelError("likelihood_ratio takes two fits of one population. From several, pick one: fits['male'].")
    if "given" in (restricted.method, free.method):
        raise ModelError("model.at estimates nothing, so its ratio is not chi-squared. Use model.fit(data, fixed=...).")
    models: list[Any] = [restricted.model, free.model]
    if {restricted.method, free.method} != {"one-step"}:
        raise ModelError(
            "This takes one-step fits: a two-step likelihood has no dynamics. Use ms.johansen(fit).test_restrictions."
        )
    if not all(hasattr(model, "dynamics") for model in models):
        raise ModelError("This takes fits of state-space models, which have a likelihood.")
    data = [fit._fitted_data for fit in (restricted, free)]
    same_data = data[0].deaths.equals(data[1].deaths) and data[0].exposures.equals(data[1].exposures)
    weights = [1 if own._weights is None else own._weights for own in data]
    same_data &= np.array_equal(weights[0], weights[1])
    if not same_data or _shocks_allowed(restricted) != _shocks_allowed(free) or not _alike_but_for_dynamics(*models):
        raise ModelError(
            "The two fits must have the same data, weights, shocks, curve and noise, and a law the "
            "same starting values."
        )
    if restricted.n_params >= free.n_params:
        raise ModelError("The first fit must be the restricted one, with fewer parameters.")
    if models[0].dynamics != models[1].dynamics and (
        fault := _why_not_chi_squared(*(model._structure(free.data).process for model in models))
    ):
        raise ModelError(f"{fault} Use ms.rank_table with a bootstrap for ranks, and ms.backtest for other choices.")
    more_fixed = _also_fixed(restricted, free)
    test = ChiSquared("Likelihood ratio", 2 * (free.loglik - restricted.loglik), free.n_params - restricted.n_params)
    if models[1]._effects(free.data) or free.reference is not None:
        warn("These fits maximise a likelihood that is penalised by priors, so the p-value is only a guide.")
    elif restricted.loglik > free.loglik + 1e-4 or not (restricted.converged and free.converged):
        warn("One of the fits is not at its maximum, so this test is not valid.")
    elif any(fit._record.extras.get("stability_binds") for fit in (restricted, free)):
        warn("One of the fits is held at the bound of stability, so the p-value is not valid.")
    elif edges := _on_an_edge(more_fixed, models[1]._structure(free.data)):
        warn(f"{listing(edges)} is fixed at the edge of its range, so the p-value is too large: about twice, for one.")
    elif 0.005 < test.p_value < 0.05 and len(free.data.years) < _LONG_SERIES:
        warn(
            f"With {len(free.data.years)} years this test can reject a true hypothesis two or three times as often as "
            f"its level says, so p = {test.p_value:.2g} is weak evidence."
        )
    return test


def _shocks_allowed(fit: Fit) -> tuple[bool, set[int]]:
    """Whether they were only proposed, and the years. The likelihood has them all, however they were then judged."""
    extras = fit._record.extras
    return "rises" in extras, set(judged_years(fit.shocks, extras))


def _alike_but_for_dynamics(first: Any, second: Any) -> bool:
    first = first._with(dynamics=second.dynamics)
    # A law that was loaded without its function is known by its specification.
    return bool(first == second or (first._laws and not first._reference and first._spec() == second._spec()))


def _also_fixed(restricted: Fit, free: Fit) -> dict[str, float]:
    """What only the restricted fit holds fixed."""
    held, in_both = (fit._record.extras.get("fixed", {}) for fit in (restricted, free))
    if loose := [name for name, value in in_both.items() if held.get(name) != value]:
        raise ModelError(f"The first fit is not nested in the second, which fixes {listing(loose)} at other values.")
    more = {name: value for name, value in held.items() if name not in in_both}
    if any(name.startswith("alpha[") for name in more):
        alpha = restricted.estimates["alpha"]
        if (np.abs(alpha).max(axis=0) < 1e-10).any():
            raise ModelError(
                "A relation to which nothing adjusts is a lower rank, and between ranks the ratio is not chi-squared. "
                "Use ms.rank_table with a bootstrap."
            )
    return more


def _on_an_edge(fixed: dict[str, float], structure: Structure) -> list[str]:
    bounds = structure.bounds | {"slope_share": (0, np.inf)}
    ends = {name: bounds.get(name.partition("[")[0], ()) for name in fixed}
    return [name for name, value in fixed.items() if np.isclose(value, ends[name], rtol=1e-6, atol=1e-7).any()]


def _why_not_chi_squared(small: Process, large: Process) -> str:
    unit_roots = "Between ranks, or other numbers of unit roots, the ratio is not chi-squared."
    if isinstance(small, ErrorCorrection) and isinstance(large, ErrorCorrection):
        if (small.rank, small.stationary) != (large.rank, large.stationary):
            return unit_roots
        terms = list(CASES).index(small.deterministic) <= list(CASES).index(large.deterministic)
        spans = _within(small.alpha_span, large.alpha_span) and _within(small.beta_span, large.beta_span)
        nested = small.lags <= large.lags and terms and (spans or not small.rank)
    elif isinstance(small, Integrated) and isinstance(large, Integrated):
        more_ar, more_differences, more_ma = np.subtract(large.orders, small.orders).T
        if more_differences.any():
            return unit_roots
        if ((more_ar > 0) & (more_ma > 0)).any():
            return "An AR and an MA term that are added together can cancel, so the ratio is not chi-squared."
        nested = min(*more_ar, *more_ma) >= 0 and small.correlated <= large.correlated
    else:
        return "These kinds of dynamics are not nested, or meet only on a boundary, so the ratio is not chi-squared."
    return "" if nested else "The first model is not nested in the second."


def _within(small: NDArray, large: NDArray) -> bool:
    """A restricted constant or trend that only one has is judged with the deterministic terms."""
    rows = min(len(small), len(large))
    return bool(np.linalg.matrix_rank(np.hstack([small[:rows], large[:rows]])) == np.linalg.matrix_rank(large[:rows]))
