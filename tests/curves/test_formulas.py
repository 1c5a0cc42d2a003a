"""The reported parameters, put into the textbook's formula, give the fitted rates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mortss as ms

from support import block, danish_fit, quiet_fit

AGES = np.arange(96.0)
METHODS = pytest.mark.parametrize("method", ["one-step", "two-step"])


def symbols(fit):
    return dict(fit.params.estimate) | {name: fit.factors[[name]].to_numpy() for name in fit.factors}


def bell(sharpness, centre):
    return (AGES > 0) * np.exp(-sharpness * np.log(np.maximum(AGES, 1) / centre) ** 2)


@METHODS
def test_lee_carter(method):
    fit = danish_fit(ms.LeeCarter(), method)
    assert_allclose([block(fit, "b").sum(), fit.factors["k"].sum()], [1, 0], atol=1e-9)
    assert_allclose(fit.rates, np.exp(block(fit, "a") + np.outer(fit.factors["k"], block(fit, "b"))), rtol=1e-10)
    assert fit.formula.startswith("log m[t,x] = a[x] + b[x] k[t]")


def test_two_factor_lee_carter_is_the_rank_two_svd():
    fit = danish_fit(ms.LeeCarter(2, noise="gaussian"), "two-step")
    values = np.log(fit.data.deaths.clip(min=0.5) / fit.data.exposures).values
    left, singular, right = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)
    assert_allclose(np.log(fit.rates), values.mean(axis=0) + left[:, :2] * singular[:2] @ right[:2], atol=1e-8)
    assert_allclose(block(fit, "b2"), right[1] / right[1].sum(), atol=1e-8)


@METHODS
def test_cbd(method):
    fit = danish_fit(ms.CBD(), method)
    p = symbols(fit)
    q = 1 / (1 + np.exp(-p["k1"] - p["k2"] * (fit.data.ages - 77.5)))
    assert_allclose(fit.rates, q / (1 - q / 2), rtol=1e-10)
    assert "(x - 77.5),  m = q / (1 - q/2)" in fit.formula


@METHODS
def test_pfm(method):
    fit = danish_fit(ms.PFM(noise="gaussian", dynamics=ms.DiffVAR()), method)
    p = symbols(fit)
    young = p["infant"] * np.exp(-p["lambda1"] * AGES) + p["hump"] * bell(p["lambda2"], p["k"])
    assert_allclose(fit.rates, np.exp(p["level"] + young + p["adult"] * (AGES / 95) ** p["lambda3"]), rtol=1e-10)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (ms.HeligmanPollard(), "two-step"),
        (ms.HeligmanPollard(9, constant=["E"], fixed={"B": 0.02, "F": 21}, noise="poisson"), "one-step"),
    ],
    ids=["eight", "nine"],
)
@pytest.mark.slow
def test_heligman_pollard(model, method):
    fit = danish_fit(model, method)
    p = symbols(fit)
    young, old = (
        p["A"] ** ((AGES + p["B"]) ** p["C"]) + p["D"] * bell(p["E"], p["F"]),
        p["G"] * p["H"] ** AGES,
    )
    q = young + old / (1 + p["K"] * old) if model.form == 9 else (young + old) / (1 + young + old)
    assert fit.converged and "B" not in fit.factors and "A[t]^((x + B)^C[t])" in fit.formula
    assert_allclose(fit.rates, -np.log(1 - q), rtol=1e-9)
    draws = fit.forecast(300, draws=200).rates
    assert (np.isfinite(draws) & (draws > 0)).all()


@pytest.mark.parametrize(
    ("model", "first_age", "starts"),
    [
        (ms.CBD(noise="poisson"), 60, range(60, 90, 5)),
        (ms.PFM(noise="poisson"), 0, [0, 1, *range(5, 90, 5)]),
        (ms.HeligmanPollard(loss="deaths"), 0, [0, 1, *range(5, 90, 5)]),
    ],
    ids=["CBD", "PFM", "HeligmanPollard"],
)
@pytest.mark.slow
def test_grouped_ages_give_the_curve_of_single_ages(model, first_age, starts):
    single = ms.example("male", ages=(first_age, 99))
    fine, coarse = (quiet_fit(model, data, "two-step") for data in (single, single.group_ages(starts)))
    # Evaluating groups at their first ages would put the old-age level out by 20%, and the open group by 50%.
    old_age = {
        ms.CBD: lambda fit, p: np.exp(p["k1"] + p["k2"] * (80 - float(fit.formula.split("x - ")[1].split(")")[0]))),
        ms.PFM: lambda fit, p: np.exp(p["level"] + p["adult"] * (80 / fit.data.ages[-1]) ** p["lambda3"]),
        ms.HeligmanPollard: lambda fit, p: p["G"] * p["H"] ** 80,
    }[type(model)]
    assert_allclose(old_age(coarse, symbols(coarse)), old_age(fine, symbols(fine)), rtol=0.04)
