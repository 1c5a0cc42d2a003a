"""A fit's static effects in its results: their estimates in the curve, and their errors in its draws and tables."""

import numpy as np
from numpy.typing import NDArray

from mortss.core.structure import Parts
from mortss.curves.cohort_steps import steep_steps
from mortss.forecast.origin import Origin
from mortss.inference.solution import Static
from mortss.results.normalised import Described


def with_static_estimates(transforms: Parts, static: Static) -> Parts:
    curve = transforms.curve
    constants = curve.constants | {"static": static.moments.mean}
    constants["steep_steps"] = steep_steps(constants)
    return transforms._replace(curve=curve._replace(constants=constants))


def with_static_errors(
    origin: Origin, described: Described, static: Static, narrowing: NDArray
) -> tuple[Origin, Described]:
    """For a batch. A draw's numbers for the static effects follow those for the parameters."""
    assert origin.slopes is not None
    root = np.linalg.cholesky(static.moments.cov)
    slope = np.concatenate([static.moments.slope @ narrowing, root], axis=2)
    state_slope = np.concatenate([origin.slopes.state, static.state_response @ root], axis=2)
    # The curve's other parameters are the sizes of those effects, which act through them alone.
    slopes = origin.slopes._replace(state=state_slope, curve={"static": slope})

    numbers = described.model.params.curve["age_node"][..., None]
    lower = numbers.astype(int)
    share = numbers - lower
    by_age = (1 - share) * np.take_along_axis(slope, lower, 1) + share * np.take_along_axis(slope, lower + 1, 1)
    errors = [np.linalg.norm(by_age, axis=2), *described.errors[1:]]  # a is the first that is reported
    return origin._replace(slopes=slopes), described._replace(errors=errors)
