"""The distinct maxima that a fit's starts reached."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mortss._observation import Observation
from mortss.actuarial.closure import Schedule, can_close, close
from mortss.actuarial.life_table import life_expectancy
from mortss.data.layout import members
from mortss.data.mortality import Mortality
from mortss.forecast.paths import Request, simulate
from mortss.results.record import Record

COLUMNS = ["loglik", "largest_root", "starts", "converged", "life_expectancy"]
HORIZON = 30
_NEARLY_EQUAL = 2.0  # in log-likelihood
_DISAGREEMENT = 1.0  # years of life expectancy


def row(record: Record, observation: Observation, data: Mortality) -> list:
    """A joint fit's life expectancy is that of its first population."""
    life, first = np.nan, members(data)[0]
    if record.reference is None and data._all_causes and can_close(data.ages, data.widths):
        paths = simulate([(observation, record.origins[0])], Request(HORIZON, 1, 0), np.random.default_rng(0))
        with np.errstate(all="ignore"):
            schedule = close(Schedule(paths.central[-1, : len(data.ages)], data.ages, data.widths))
            life = float(life_expectancy(schedule, first.sex, int(data.ages[0])))
    return [record.loglik, float(abs(record.roots[0])), record.extras.get("starts", 1), record.converged, life]


def with_maxima(records: Sequence[Record], observation: Observation, data: Mortality) -> Record:
    """The first, which is the best, with a row for each."""
    best = records[0]
    if len(records) == 1:
        return best
    rows = [row(own, observation, data) for own in records]
    lives = [life for loglik, *_, life in rows if loglik > best.loglik - _NEARLY_EQUAL]
    best = replace(best, extras=best.extras | {"maxima": rows})
    if not np.ptp(lives) > _DISAGREEMENT:
        return best
    remark = (
        f"nearly equal maxima disagree about the future, with life expectancy in {data.years[-1] + HORIZON} from "
        f"{min(lives):.1f} to {max(lives):.1f}"
    )
    warning = f"N{remark[1:]}. See fit.maxima, and prefer simpler dynamics or a posterior."
    return replace(best, status=f"{best.status.removesuffix('.')}; {remark}.", warnings=[*best.warnings, warning])
