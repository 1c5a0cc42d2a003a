from dataclasses import replace

import numpy as np
import pytest

import mortss as ms
from mortss.curves.ages import age_grid
from mortss.data.batch import Batch

from support import hmd


def open_age(data):
    return age_grid(Batch.of(data)).ages[0, -1]


@pytest.mark.parametrize(("code", "sex"), [("USA", "female"), ("FRATNP", "male"), ("RUS", "male")])
@pytest.mark.parametrize(("starts", "shortfall"), [([0, 1, *range(5, 90, 5)], 1), ([0, *range(5, 70, 10)], 2)])
def test_the_open_groups_age_is_near_that_of_its_real_members(code, sex, starts, shortfall):
    single = hmd(code, sex, (0, 110), (1970, 2014))
    members = single.select(ages=(starts[-1], None))
    truth = 10 * np.log(np.average(np.exp(members.ages / 10), weights=members.exposures.sum("year")))
    assert 0 < truth - open_age(single.group_ages(starts)) < shortfall


def test_missing_years_do_not_move_the_open_groups_age():
    data = ms.example("male").group_ages([0, *range(5, 90, 5)])
    patchy = replace(data, deaths=data.deaths.where((data.deaths.age < 85) | (data.deaths.year % 4 == 0)))
    assert open_age(patchy) == pytest.approx(open_age(data), abs=0.1)
