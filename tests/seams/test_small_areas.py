"""Draws of parameters near a bound, or on a flat ridge."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import mortss as ms
from mortss.blocks.base import ANGLE, ROOT
from mortss.forecast.walk import root_and_moves
from mortss.inference.narrowing import narrowing

from support import danish, quiet_fit, shared


@given(st.floats(1e-3, 1), st.floats(1e-6, 1e-2))
def test_a_variance_on_a_flat_ridge_is_drawn_as_its_likelihood_allows(error, estimate):
    """The log-likelihood is quadratic in the variance, whose square root is the coordinate."""
    estimate *= error

    def fall(rows, moves):
        return (((np.sqrt(estimate) + moves[:, 0]) ** 2 - estimate) / error) ** 2 / 2

    root = np.diag([error / (2 * np.sqrt(estimate)), 0.3])[None]
    drawn = (root @ narrowing(root, np.array([[np.sqrt(estimate), 0]]), [ROOT, ""], fall))[0]
    allowed = brentq(lambda move: fall(None, np.array([[move]]))[0] - 2, 0, 10)
    assert 0.99 * allowed <= 2 * drawn[0, 0] <= 1.15 * allowed and drawn[1, 1] == pytest.approx(0.3)


def test_a_normal_likelihood_is_left_alone_and_an_angle_is_held_to_its_prior():
    root = np.diag([0.5, 0.1, 10.0])[None]
    matrix = narrowing(root, np.zeros((1, 3)), [ROOT, ANGLE, ANGLE], lambda rows, moves: 2 * moves[:, 0] ** 2)
    angles = np.arcsin(np.linspace(-1, 1, 100_001))
    assert_allclose((root @ matrix)[0], np.diag([0.5, 0.1, angles.std()]), atol=1e-3)


def test_a_factor_without_variance_passes_no_error_to_the_others():
    root, moves = np.array([1.0, 1e-5]), np.diag([0.1, 0.1])  # one innovation, with an uncertain weight for each factor
    slopes = np.stack([np.outer(move, root) + np.outer(root, move) for move in moves], axis=-1)
    middle, by_parameter = root_and_moves(np.outer(root, root), slopes)
    drawn = middle + np.tensordot(np.random.default_rng(0).standard_normal((4000, 2)), by_parameter, 1)
    assert_allclose((drawn**2).sum(axis=2).mean(axis=0), root**2 + 0.01, rtol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "area", "sex", "first_age", "widest"),
    [
        (ms.SmoothTrend(), "Baião", "male", 0, 4),
        (ms.PFM(), "Póvoa de Lanhoso", "female", 0, 8),
        (ms.CBD(), "Armamar", "female", 60, 8),
        (ms.CBD(), "Coimbra", "female", 60, 3),
    ],
)
def test_portuguese_areas_with_a_variance_at_zero(model, area, sex, first_age, widest):
    panel = ms.read(shared("data/panels/portugal_municipalities.csv.gz"), sex=sex, years=(None, 2009))
    forecast = quiet_fit(model, panel[area].select(ages=(first_age, None))).forecast(1)
    lower, upper = forecast.life_expectancy(first_age).quantile([0.025, 0.975]).values
    assert 0.5 < upper - lower < widest


def test_a_zero_that_cannot_be_true_warns():
    data = danish(ms.CBD())
    deaths = data.deaths.where((data.deaths.year != 2000) | (data.deaths.age != 80), 0)
    with pytest.warns(ms.MortssWarning, match="no deaths in 2000 at age 80"):
        ms.CBD().fit(ms.Mortality.from_arrays(deaths, data.exposures, ages=data.ages, years=data.years))
