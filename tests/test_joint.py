"""Related populations, restrictions in one step, and the rank."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mortss as ms
from mortss.cli import main
from mortss.curves.lee_carter import LeeCarterCurve

import simulation
from support import block, hmd, quiet_fit, reference, statsmodels_smoother

SEXES = ms.concat({sex: ms.example(sex, ages=(60, 79)) for sex in ("male", "female")})
LEVELS = [{"k1_male": 1, "k1_female": -1}, "k2_male", "k2_female"]
GAP = [{"k_male": 1, "k_female": -1}]


@pytest.mark.slow
def test_jarners_restricted_cbd_from_the_raw_files():
    uk = ms.concat({sex: hmd("GBR_NP", sex, (60, 100), (1960, 2016)) for sex in ("male", "female")})
    curve = ms.CBD(noise="binomial")
    model = ms.Joint(curve, dynamics=ms.VECM(1, alpha=["k1_male"], beta=LEVELS))
    two, one = model.fit(uk, "two-step"), model.fit(uk)
    paper = reference("papers")["jarner_jallbjorn_2020"]["equation_5_7"]
    for name, key in (("alpha", "alpha"), ("beta", "beta"), ("constant", "theta0")):
        assert_allclose(block(two, name), paper[key]["computed"], rtol=1e-6, atol=1e-12)
        assert (np.abs(block(one, name) - block(two, name)) <= 2 * block(one, name, "se") + 1e-12).all()
    assert one.converged

    separate = [curve.fit(uk[sex], "two-step").forecast(30, seed=seed) for seed, sex in enumerate(uk.populations)]
    apart = (separate[1].life_expectancy(60) - separate[0].life_expectancy(60))[:, -1].std()
    for fit in (two, one):
        life = fit.forecast(30).life_expectancy(60)
        assert life.dims == ("draw", "population", "year")
        assert life.diff("population")[..., -1].std() < 0.6 * apart


def test_shared_lee_carter_is_the_state_space_it_reports(tmp_path):
    fit = quiet_fit(ms.Joint(ms.LeeCarter(noise="gaussian"), shared=True, dynamics=ms.VECM(1, beta=GAP)), SEXES)
    values = np.hstack(np.log(SEXES.rates.values))
    assert fit.converged and list(block(fit, "beta")) == pytest.approx([1, -1])
    assert fit.loglik == pytest.approx(statsmodels_smoother(fit.state_space, values).llf_obs.sum(), rel=1e-8)
    formula = block(fit, "a").reshape(2, 1, 20) + fit.factors.T.to_numpy()[..., None] * block(fit, "b")
    assert_allclose(np.log(fit.rates), formula)
    assert_allclose([block(fit, "b").sum(), *fit.factors.sum()], [1, 0, 0], atol=1e-9)
    fit.save(tmp_path / "joint.nc")
    assert ms.load(tmp_path / "joint.nc").model == fit.model
    xr.testing.assert_identical(ms.load(tmp_path / "joint.nc").forecast(3, 5).rates, fit.forecast(3, 5).rates)


@pytest.mark.parametrize(
    "curve",
    [ms.LeeCarter(noise="poisson"), ms.HeligmanPollard(loss="likelihood", noise="poisson", constant=list("BCEF"))],
    ids=["linear", "nonlinear"],
)
@pytest.mark.slow
def test_the_joint_first_step_is_each_populations_own(curve):
    data = ms.concat({sex: ms.example(sex, ages=(0, 95), years=(1997, 2012)) for sex in ("male", "female")})
    joint, separate = quiet_fit(ms.Joint(curve), data, "two-step"), quiet_fit(curve, data, "two-step")
    for name, fit in separate.items():
        assert_allclose(joint.rates.sel(population=name), fit.rates, rtol=1e-3)
    assert joint.n_params == sum(fit.n_params for fit in separate.values())


@pytest.mark.parametrize("method", ["one-step", "two-step"])
@pytest.mark.slow
def test_li_lee_keeps_ratios_of_rates_bounded(method):
    fit = quiet_fit(ms.LiLee(noise="poisson"), SEXES, method)
    forecast = fit.forecast(500, 300, parameter_uncertainty=False)
    ratio, observed = np.log(forecast.central).diff("population")[0], np.log(fit.rates).diff("population")[0]
    assert fit.converged and np.abs(ratio[:100] - observed.mean("year")).max() < np.ptp(observed.values, axis=0).max()
    spread = np.log(forecast.rates).diff("population").std("draw").mean("age")[0]
    assert spread[499] < 1.3 * spread[99]  # a random walk's would be 2.2 times as wide


def test_hypotheses_that_depend_on_the_normalisation_are_refused():
    curve, restricted = ms.LeeCarter(noise="gaussian"), ms.VECM(1, beta=GAP)
    separate, shared = quiet_fit(curve, SEXES, "two-step"), quiet_fit(ms.Joint(curve, shared=True), SEXES, "two-step")
    for attempt in (
        lambda: ms.Joint(curve, dynamics=restricted).fit(SEXES),
        lambda: ms.Joint(curve, dynamics=ms.VECM(1, alpha=[[1], [2]])).fit(SEXES),
        lambda: ms.johansen(separate).test_restrictions(1, beta=GAP),
    ):
        with pytest.raises(ms.ModelError, match=r"no scale of its own.*shared=True"):
            attempt()
    with pytest.raises(ms.ModelError, match="no natural zero"):
        ms.johansen(shared, 0, "restricted_constant").test_restrictions(1, beta=[[1], [-1], [0]])
    assert ms.johansen(shared).test_restrictions(1, beta=GAP).df == 1
    assert ms.johansen(separate).test_restrictions(1, alpha=["k_male"]).df == 1  # a zero is a zero on any scale


@pytest.mark.parametrize("method", ["one-step", "two-step"])
@pytest.mark.slow
def test_forecasts_do_not_depend_on_the_normalisation(monkeypatch, method):
    """The fit is repeated from a k that is turned round, stretched and shifted."""
    model, data = ms.Joint(ms.LeeCarter(noise="gaussian"), dynamics=ms.VECM(1, 2, "restricted_trend")), SEXES
    fit, guess = quiet_fit(model, data, method), LeeCarterCurve.guess

    def renormalised(self, data, grid):
        params, k = guess(self, data, grid)
        scale = np.array([{"male": -1.5, "female": 0.7}[name] for name in data.names])[:, None, None]
        return type(guess(self, data, grid))(
            {"a": params["a"] - 0.3 * params["b"][..., 0], "b": params["b"] / scale}, scale * (k + 0.3)
        )

    monkeypatch.setattr(LeeCarterCurve, "guess", renormalised)
    again = quiet_fit(model, data, method)
    assert not np.allclose(again._record.origins[0].values.state, fit._record.origins[0].values.state)
    assert_allclose(
        again.forecast(20, 1).central, fit.forecast(20, 1).central, rtol=2e-3 if method == "one-step" else 1e-6
    )


def test_forecasts_agree_in_vecm_var_and_state_space_form():
    fit = quiet_fit(
        ms.Joint(ms.LeeCarter(noise="gaussian"), dynamics=ms.VECM(1, 2, "restricted_trend")), SEXES, "two-step"
    )
    path, estimate = list(fit.factors.to_numpy()), fit.params.estimate
    for _ in range(15):
        relation = block(fit, "beta") @ path[-1] + estimate["beta_trend[1]"] * len(path)
        lagged = np.einsum("lij,lj->i", block(fit, "gamma").reshape(2, 2, 2), np.diff(path[-3:], axis=0)[::-1])
        path.append(path[-1] + block(fit, "alpha") * relation + lagged + block(fit, "constant"))
    assert_allclose(ms.johansen(fit, 2, "restricted_trend").vecm(1).forecast(15), path[-15:], rtol=1e-7)
    rates = block(fit, "a").reshape(2, 1, 20) + np.transpose(path[-15:])[..., None] * block(fit, "b").reshape(2, 1, 20)
    assert_allclose(np.log(fit.forecast(15, 1).central), rates, rtol=1e-6)


@pytest.mark.slow
def test_the_rank_is_found_and_explained(tmp_path):
    data, model = simulation.cbd_vecm(0, rank=1), ms.CBD(noise="gaussian", dynamics=ms.VECM("auto"))
    ranks = ms.rank_table(model, data, bootstrap=19, seed=1)
    assert ranks.rank == 1 and ranks.table.p_value[0] == 0.05 and (ranks.table.loglik.diff()[1:] >= 0).all()
    assert ranks.replicates[0].median() < 15 < ranks.table.lr[0]
    again = ms.rank_table(model, data, bootstrap=2, seed=1, level=0.4)
    assert_allclose(again.replicates[0], ranks.replicates[0][:2])
    for method, how in (("one-step", "rank 1 chosen by BIC"), ("two-step", "rank 1 chosen by Johansen's trace test")):
        fit = model.fit(data, method)
        assert fit.model.dynamics.rank == 1 and how in fit.status
    free, restricted = (replace(model, dynamics=ms.VECM(1, alpha=alpha)).fit(data) for alpha in (None, ["k2"]))
    assert free.bic == pytest.approx(ranks.table.bic[1])
    free.save(tmp_path / "fit.nc")
    with pytest.raises(SystemExit, match="0"):
        main(["cointegrate", str(tmp_path / "fit.nc"), "--ranks", "--out", str(tmp_path)])
    assert_allclose(pd.read_csv(tmp_path / "ranks.csv").loglik, ranks.table.loglik)
    with pytest.warns(ms.MortssWarning, match="smoothed by its own dynamics"):
        ms.lag_order(free)
    test = ms.likelihood_ratio(restricted, free)
    assert test.df == 1 and test.p_value < 0.01  # it is k1 that adjusts


@pytest.mark.parametrize(
    ("attempt", "error", "message"),
    [
        (lambda: ms.Joint(ms.CBD()).fit(SEXES["male"]), ms.DataError, "two or more populations"),
        (lambda: ms.Joint(ms.CBD(), shared=True), ms.ModelError, "needs LeeCarter"),
        (lambda: ms.Joint(ms.LiLee()), ms.ModelError, "one population"),
        (lambda: ms.Joint(ms.CBD()).fit(ms.concat(dict.fromkeys(range(13), SEXES["male"]))), ms.ModelError, "limit"),
        (lambda: ms.rank_table(ms.CBD(), SEXES["male"]), ms.ModelError, "VECM dynamics"),
    ],
)
def test_senseless_requests_are_refused(attempt, error, message):
    with pytest.raises(error, match=message):
        attempt()
