"""The distinct maxima that a fit's starts reached."""

import numpy as np
from numpy.typing import NDArray

from mortss.actuarial.closure import Schedule, can_close, close
from mortss.actuarial.life_table import life_expectancy
from mortss.core.observation import Observation
from mortss.data.batch import Batch, alike
from mortss.data.layout import members
from mortss.data.mortality import Mortality
from mortss.forecast.paths import Source, central_paths
from mortss.results.record import Record, Records
from mortss.runtime.trees import as_batch

COLUMNS = ["loglik", "largest_root", "starts", "converged", "life_expectancy"]
HORIZON = 30
_NEARLY_EQUAL = 2.0  # in log-likelihood
_DISAGREEMENT = 1.0  # years of life expectancy


def row(record: Record, observation: Observation, data: Mortality) -> list:
    """A joint fit's life expectancy is that of its first population."""
    life, first = np.nan, members(data)[0]
    if record.reference is None and data._all_causes and can_close(data.ages, data.widths):
        central, _ = central_paths([Source(observation, as_batch(record.origins[0]))], HORIZON)
        with np.errstate(all="ignore"):
            schedule = close(Schedule(central[0, -1, : len(data.ages)], data.ages, data.widths))
            life = float(life_expectancy(schedule, first.sex, int(data.ages[0])))
    return [record.loglik, float(abs(record.roots[0])), record.extras.get("starts", 1), record.converged, life]


def with_maxima(records: Records, member: NDArray, observation: Observation, data: Batch) -> Records:
    """Each member's first row, which is its best. It lists them all, if there are others."""
    groups = alike(member.tolist())
    if len(groups) == len(member):
        return records
    best = records.take([rows[0] for rows in groups])
    for place, rows in enumerate(groups):
        if len(rows) == 1:
            continue
        population = data.member(rows[0])
        table = [row(records.row(index), observation, population) for index in rows]
        best.extras[place] = best.extras[place] | {"maxima": table}
        lives = [life for loglik, *_, life in table if loglik > best.loglik[place] - _NEARLY_EQUAL]
        if np.ptp(lives) > _DISAGREEMENT:
            remark = (
                f"nearly equal maxima disagree about the future, with life expectancy in {data.years[-1] + HORIZON} "
                f"from {min(lives):.1f} to {max(lives):.1f}"
            )
            best.status[place] = f"{best.status[place].removesuffix('.')}; {remark}."
            warning = f"N{remark[1:]}. See fit.maxima, and prefer simpler dynamics or a posterior."
            best.warnings[place] = [*best.warnings[place], warning]
    return best
