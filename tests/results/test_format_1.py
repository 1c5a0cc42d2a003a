"""Files saved in format 1 keep opening, and keep giving the forecasts that their own tables imply.

Never write these files again. They hold fits to the Danish example.
"""

import gzip
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import mortss as ms

from support import block


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    path = tmp_path_factory.mktemp("format") / "fits.nc"
    path.write_bytes(gzip.decompress((Path(__file__).parent / "format_1" / "fits.nc.gz").read_bytes()))
    return ms.load(path)


def next_year(fit):
    return fit.forecast(1, 5).central[..., 0, :]


def test_cbd_with_a_vecm(fits):
    fit = fits["cbd"]
    last = fit.factors.iloc[-1].to_numpy()
    k1, k2 = last + block(fit, "alpha") * (block(fit, "beta") @ last) + block(fit, "constant")
    q = expit(k1 + k2 * (fit.data.ages - fit.data.ages.mean()))
    assert fit.model == ms.CBD(dynamics=ms.VECM(1))
    assert_allclose(next_year(fit), q / (1 - q / 2), rtol=1e-8)


def test_joint_lee_carter_with_arima(fits):
    fit = fits["joint"]
    change, drift = fit.factors.diff().iloc[-1].to_numpy(), block(fit, "drift")
    k = fit.factors.iloc[-1].to_numpy() + drift + block(fit, "ar") * (change - drift)
    assert_allclose(
        np.log(next_year(fit)), block(fit, "a").reshape(2, -1) + k[:, None] * block(fit, "b").reshape(2, -1), rtol=1e-6
    )


def test_heligman_pollard(fits):
    fit = fits["hp"]
    (a, c, d, _, g, _), (_, _, _, e, _, h) = (
        scale(fit.states.iloc[-1].to_numpy() + block(fit, "drift")) for scale in (expit, np.exp)
    )
    x, (b, f) = fit.data.ages, fit.params.estimate[["B", "F"]]
    odds = a ** ((x + b) ** c) + (x > 0) * d * np.exp(-e * np.log(np.maximum(x, 1) / f) ** 2) + g * h**x
    assert_allclose(next_year(fit), np.log1p(odds), rtol=1e-6)


def test_a_posterior(fits):
    draws = fits["posterior"].idata.posterior
    k1, k2 = (draws["factors"].isel(year=-1) + draws["drift"]).mean(["chain", "draw"]).values
    q = expit(k1 + k2 * (fits["posterior"].data.ages - 77.5))
    assert_allclose(next_year(fits["posterior"]), q / (1 - q / 2), rtol=0.01)


def test_a_benchmark(fits):
    rates = fits["walk"].data.rates.values
    assert_allclose(next_year(fits["walk"]), rates[-1] * (rates[-1] / rates[0]) ** (1 / 38))


def test_cohort_effects(fits):
    fit = fits["apc"]
    logs = block(fit, "a")[1:] + fit.factors.k.iloc[-1] + block(fit, "drift") + block(fit, "cohort")[:-36:-1]
    assert_allclose(np.log(next_year(fit))[1:], logs, rtol=1e-6)


def test_the_smooth_trend(fits):
    fit = fits["smooth"]
    assert_allclose(np.log(fit.rates), block(fit, "a") + fit.states.to_numpy() @ fit.loadings.values.T)
    assert_allclose(next_year(fit), fit.rates[-1] * (fit.rates[-1] / fit.rates[-11]) ** 0.1, rtol=0.03)


def test_estimates_are_rebuilt_from_the_table(fits, x64):
    fit = fits["cbd"]
    assert_allclose(fit.estimates["beta"].ravel(), block(fit, "beta"))
    assert ms.loglik(fit.estimates, fit.model.problem(fit.data)) == pytest.approx(fit.loglik, abs=1e-3)
