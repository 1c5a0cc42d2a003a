import arviz as az
import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import mortss as ms
from mortss.bayes.chains import Chains
from mortss.bayes.sites import Sites
from mortss.results import sampling

from support import danish, danish_fit, danish_posterior

OLD = danish(ms.CBD())
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("posterior")]


def test_the_posterior_agrees_with_maximum_likelihood_where_the_data_are_strong():
    posterior, fit = danish_posterior(), danish_fit(ms.CBD())
    assert posterior.converged and posterior.params.r_hat.max() <= 1.01 and posterior.params.ess_bulk.min() >= 400
    assert (abs(posterior.params.estimate - fit.params.estimate) < 1.2 * posterior.params.se).all()
    assert posterior.params.se["dispersion"] == pytest.approx(fit.params.se["dispersion"], rel=0.15)
    assert abs(posterior.laplace_check.correction) < 0.2 and posterior.laplace_check.efficiency > 0.9
    ours, theirs = (own.forecast(20, 2000).life_expectancy(65).values[:, -1] for own in (posterior, fit))
    assert ours.mean() == pytest.approx(theirs.mean(), abs=0.15) and 0.9 < ours.std() / theirs.std() < 1.4


def test_arviz_reads_it():
    idata = danish_posterior().idata
    assert idata.posterior["factors"].dims == ("chain", "draw", "year", "factor")
    assert list(az.summary(idata, var_names=["drift"]).index) == ["drift[k1]", "drift[k2]"]
    assert az.plot_trace(idata, var_names=["drift", "dispersion"]) is not None
    assert idata.sample_stats["diverging"].shape == idata.log_likelihood["one_step_ahead"].shape[:2]
    assert idata.log_likelihood["one_step_ahead"].sum("year").max() == pytest.approx(danish_fit(ms.CBD()).loglik, abs=1)
    lower, upper = idata.posterior_predictive["deaths"].quantile([0.025, 0.975], ["chain", "draw"]).values
    observed = idata.observed_data["deaths"].values
    assert 0.92 < ((lower <= observed) & (observed <= upper)).mean() < 0.98


def test_a_saved_posterior_opens_whole(tmp_path):
    posterior = danish_posterior()
    posterior.save(tmp_path / "posterior.nc")
    loaded = ms.load(tmp_path / "posterior.nc")
    assert isinstance(loaded, ms.Posterior) and repr(loaded) == repr(posterior)
    assert loaded.laplace_check == posterior.laplace_check
    xr.testing.assert_identical(loaded.forecast(3, 20).rates, posterior.forecast(3, 20).rates)
    for group, name in ("posterior", "cov"), ("posterior_predictive", "deaths"), ("sample_stats", "diverging"):
        xr.testing.assert_identical(loaded.idata[group][name], posterior.idata[group][name])


def test_a_short_run_says_so_and_a_seed_repeats_it_among_many():
    options = {"draws": 20, "warmup": 20, "chains": 2, "progress": False}
    with pytest.warns(ms.MortssWarning, match="Did not converge.*mixes worst"):
        alone, other = (ms.CBD().sample(OLD, seed=seed, **options) for seed in (1, 2))
        many = ms.CBD().sample(ms.concat({"men": OLD, "short": OLD.select(years=(2000, 2001))}), seed=1, **options)
    assert not alone.converged and list(many) == ["men"]
    assert many["men"].params.equals(alone.params) and not other.params.equals(alone.params)


def test_steps_that_diverge_are_shortened_unless_the_draws_are_fixed(monkeypatch):
    warm_up = Chains.warm_up

    def reckless(chains, iterations):
        warm_up(chains, iterations)
        chains._restart_steps(np.log(1.7))  # near 2, leapfrog is unstable even on a standard normal

    monkeypatch.setattr(Chains, "warm_up", reckless)
    for limit in "_FIRST_DRAWS", "_MOST_DRAWS":
        monkeypatch.setattr(sampling, limit, 200)
    with pytest.warns(ms.MortssWarning) as said:
        fixed, free = [
            ms.CBD().sample(OLD, draws=draws, warmup=50, chains=1, progress=False).idata.sample_stats
            for draws in (200, None)
        ]
    assert "against the divergences" in str(said.pop(ms.MortssWarning).message)
    assert free["diverging"].mean() < fixed["diverging"].mean() / 5 and free.sizes == fixed.sizes
    assert free["step_size"].max() < 0.7 * fixed["step_size"].min()


def test_laplace_is_near_nuts_and_takes_a_users_prior():
    quick, full = danish_posterior("laplace").params, danish_posterior().params
    assert (abs(quick.estimate - full.estimate) < 0.6 * full.se).all()
    assert_allclose(quick.se, full.se, rtol=0.4)
    firm = ms.CBD().sample(OLD, "laplace", priors={"drift": dist.Normal(np.array([-0.03, 0.0]), 1e-5)})
    assert tuple(firm.params.loc["drift[k1]", ["estimate", "se"]]) == pytest.approx((-0.03, 1e-5), rel=0.1)
    with pytest.raises(ms.ModelError, match=r"no prior for slope. It has .*drift"):
        ms.CBD().sample(OLD, "laplace", priors={"slope": dist.Normal()})


def test_prior_draws_follow_the_stated_priors():
    prior = ms.CBD().sample_prior(OLD, 1000, priors={"drift": dist.Normal(0.01, 0.002)})
    drift = prior.prior["drift"].values
    assert (drift.mean(), drift.std()) == pytest.approx((0.01, 0.002), rel=0.06)
    assert np.sqrt(prior.prior["dispersion"].values.mean()) == pytest.approx(0.3, rel=0.1)
    assert prior.prior_predictive["deaths"].shape == (1, 1000, 39, 36)


def test_the_default_drift_is_three_times_as_wide_as_the_changes_whatever_the_covariance():
    prior, changes = ms.CBD().sample_prior(OLD, 1000).prior, ms.CBD().fit(OLD, "two-step").factors.diff()
    drift = prior["drift"].values[0] / changes.std().to_numpy()
    small = prior["cov"].values[0, :, 0, 0] < np.median(prior["cov"].values[0, :, 0, 0])
    assert_allclose([drift[small].std(axis=0), drift[~small].std(axis=0)], 3, rtol=0.1)


def test_stretching_a_site_keeps_its_standard_normal_density(x64):
    start, root, z, seen = np.array([0.3, -1.0]), np.array([[0.5, 0], [-2, 0.1]]), np.array([1.5, -0.7]), []
    sites = Sites(lambda name, prior, _: seen.append(prior.log_prob(z)) or z, {})
    value = sites.spanned("x", start, np.eye(2), root)
    assert_allclose(value, start + root @ z)
    inverse = np.linalg.inv(root)
    assert_allclose(seen, multivariate_normal(-inverse @ start, inverse @ inverse.T).logpdf(z))


def test_leave_future_out_prefers_the_noise_that_fits():
    result = ms.leave_future_out({"negbin": ms.CBD(), "poisson": ms.CBD(noise="poisson")}, OLD, 2008, chains=1)
    assert list(result.table.index) == ["negbin", "poisson"] and list(result.by_year.index) == [2009, 2010, 2011, 2012]
    in_sample = danish_posterior().idata.log_likelihood["one_step_ahead"].mean(["chain", "draw"])[-4:]
    assert_allclose(result.by_year.negbin, in_sample, atol=3)
    with pytest.raises(ms.ModelError, match="one kind of noise"):
        ms.leave_future_out({"counts": ms.CBD(), "logs": ms.CBD(noise="gaussian")}, OLD, 2008)
