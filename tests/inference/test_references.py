"""Estimates against StMoMo, demography and Haldrup and Rosenskjold (2019)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import mortss as ms

from support import block, hmd, quiet_fit, reference, statsmodels_smoother

LOADINGS = ["lambda1", "lambda2", "lambda3", "k"]
PAPER_SERIES = [(code, sex) for code in ("FRATNP", "USA") for sex in ("male", "female")]


@pytest.mark.parametrize("sex", ["male", "female"])
def test_poisson_lee_carter_equals_stmomo(sex):
    expected = reference("stmomo_uk")["lee_carter"][sex]
    fit = ms.LeeCarter(noise="poisson").fit(hmd("GBR_NP", sex, (0, 100), (1960, 2016)), method="two-step")
    assert fit.converged and (fit.n_params, fit.n_cells) == (expected["npar"], expected["nobs"])
    assert_allclose([fit.deviance, fit.loglik], [expected["deviance"], expected["loglik"]], rtol=1e-9)
    assert_allclose(block(fit, "a"), expected["ax"], atol=1e-7)
    assert_allclose(block(fit, "b"), expected["bx"], atol=1e-8)
    assert_allclose(fit.factors["k"], expected["kt"], atol=1e-6)
    assert_allclose(fit.params.estimate[["drift[k]", "cov[k,k]"]], [expected["drift"], expected["sigma2"]], rtol=1e-6)
    central = fit.forecast(20, draws=1).central
    for horizon in (1, 10, 20):
        assert_allclose(central[horizon - 1], expected["forecast_rates"]["jump_off_fit"][f"h{horizon}"], rtol=1e-6)


@pytest.mark.parametrize("sex", ["male", "female"])
def test_binomial_cbd_equals_stmomo(sex):
    expected = reference("stmomo_uk")["cbd"][sex]
    fit = ms.CBD(noise="binomial").fit(hmd("GBR_NP", sex, (60, 100), (1960, 2016)), method="two-step")
    assert fit.converged and fit.n_params == expected["npar"]
    assert fit.deviance == pytest.approx(expected["deviance"], rel=1e-9)
    assert_allclose(fit.factors, np.transpose([expected["k1"], expected["k2"]]), atol=1e-8)


@pytest.mark.parametrize(("adjust", "key", "tolerance"), [("none", "kt_none", 1e-7), ("deaths", "kt_dt", 1e-4)])
def test_svd_lee_carter_equals_demography(adjust, key, tolerance):
    expected = reference("demography_nld")["lca"]["ages_0_98"]
    fit = ms.LeeCarter(noise="gaussian", adjust=adjust).fit(hmd("NLD", "total", (0, 98), (1850, 1979)), "two-step")
    assert_allclose(block(fit, "a"), expected["ax"], atol=1e-9)
    assert_allclose(block(fit, "b"), expected["bx"], atol=1e-10)
    assert_allclose(fit.factors["k"], expected[key], atol=tolerance)


@pytest.mark.parametrize(("code", "sex"), PAPER_SERIES)
def test_least_squares_pfm_equals_table_1(code, sex):
    expected = reference("papers")["haldrup_rosenskjold_2019"]["table1"][f"{code}_{sex}"]
    fit = ms.PFM(noise="gaussian").fit(hmd(code, sex, (0, 95), (1950, 2014)), method="two-step")
    table = fit.params.loc[[*LOADINGS, "sigma2"]]
    assert_allclose(table.estimate, [expected[name]["computed"] for name in table.index], rtol=1e-5)
    errors = expected["standard_errors_of_logs"]
    # The reference has expected information and mortss observed, which differ most for the hump's width.
    assert_allclose(table.se / table.estimate, errors["computed"], rtol=0.25)


@pytest.mark.parametrize(("code", "sex"), PAPER_SERIES)
@pytest.mark.slow
def test_one_step_pfm_is_near_table_5_and_beats_the_two_step_estimates(code, sex):
    published = reference("papers")["haldrup_rosenskjold_2019"]["table5"][f"{code}_{sex}"]["published"]
    model = ms.PFM(noise="gaussian", dynamics=ms.VECM(rank=2) if code == "FRATNP" else ms.DiffVAR(1))
    data = hmd(code, sex, (0, 95), (1950, 2014))
    fit = quiet_fit(model, data)
    assert fit.converged
    assert (np.abs(fit.params.estimate[LOADINGS] / published[:4] - 1) < [0.03, 0.15, 0.03, 0.03]).all()
    classical = quiet_fit(model, data, "two-step").state_space
    assert fit.loglik >= statsmodels_smoother(classical, np.log(data.rates.values)).llf_obs.sum()


@pytest.mark.parametrize("model", [ms.LeeCarter(), ms.CBD(), ms.PFM()], ids=lambda model: type(model).__name__)
@pytest.mark.parametrize(("code", "sex"), [("ISL", "female"), ("RUS", "male")])
@pytest.mark.slow
def test_defaults_converge_on_hard_series(model, code, sex):
    """Iceland has many cells without deaths; in Russia, Lee-Carter's b changes sign."""
    fit = model.fit(hmd(code, sex, (60 if isinstance(model, ms.CBD) else 0, 95), (1959, 2014)))
    assert fit.converged, fit.status
    assert np.isfinite(fit.params.se.drop(["dispersion", *LOADINGS], errors="ignore")).all()


def test_the_pfms_first_step_keeps_the_hump_where_newtons_step_would_leap_past_it():
    fit = ms.PFM(noise="gaussian").fit(hmd("USA", "female", (0, 95), (1950, 1977)), "two-step")
    logs, ages = np.log(fit.data.rates.values), np.arange(96.0)

    def residuals(own):
        hump = (ages > 0) * np.exp(-own[1] * np.log(np.maximum(ages, 1) / own[3]) ** 2)
        loadings = np.stack([ages**0, np.exp(-own[0] * ages), hump, (ages / 95) ** own[2]])
        return (logs - logs @ np.linalg.pinv(loadings) @ loadings).ravel()

    best = least_squares(residuals, [0.6, 19, 1.3, 18.7]).x
    assert_allclose(fit.params.estimate[["lambda1", "lambda2", "lambda3", "k"]], best, rtol=1e-3)
