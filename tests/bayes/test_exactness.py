"""The sampler against things that share no code with it."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS, init_to_value
from scipy.stats import kstest

import mortss as ms
from mortss.bayes import chains

import calibration
from support import danish

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mortss.MortssWarning")]


def draws_of(model, start, samples=2000):
    with jax.numpy_rank_promotion("allow"):
        mcmc = MCMC(
            NUTS(model, init_strategy=init_to_value(values=start)),
            num_warmup=300,
            num_samples=samples,
            progress_bar=False,
        )
        mcmc.run(jax.random.key(0))
        return mcmc.get_samples()


def test_simulation_based_calibration():
    for name, shares in calibration.ranks("gaussian", 40).items():
        assert kstest(shares, "uniform").pvalue > 0.01, name


def with_wrong_surrogate(model, data, priors, false_drift, **options):
    expand_at = chains.surrogate_at

    def tilted(*arguments):
        right = expand_at(*arguments)
        centre = right.evidence.centre + false_drift * np.arange(len(right.evidence.centre))[:, None]
        return right._replace(evidence=right.evidence._replace(centre=centre))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chains, "surrogate_repays_compiling", lambda problem: True)
        patch.setattr(chains, "surrogate_at", tilted)
        return model.sample(data, priors=priors, progress=False, **options).idata


def test_it_agrees_with_a_plain_model_that_samples_the_factors(x64):
    data, priors = calibration.simulate("negbin", 3)[0], calibration.priors("negbin")
    crude = np.log(data.rates.mean("age").values)

    def plain():
        drift, cov, dispersion = (numpyro.sample(name, prior) for name, prior in priors.items())
        k = numpyro.sample("factors", dist.ImproperUniform(dist.constraints.real, (), crude.shape))
        numpyro.factor(
            "walk", dist.Normal(drift, jnp.sqrt(cov)).log_prob(jnp.diff(k)).sum() + dist.Normal(crude[0]).log_prob(k[0])
        )
        deaths = dist.NegativeBinomial2(data.exposures.values * jnp.exp(k)[:, None], 1 / dispersion)
        numpyro.sample("deaths", deaths, obs=data.deaths.values)

    model = calibration.model("negbin")
    theirs, ours = (
        draws_of(plain, {"factors": crude}),
        model.sample(data, priors=priors, progress=False).idata.posterior,
    )
    likelihood = model.likelihood(data)
    embedded = draws_of(lambda: likelihood(given=priors), likelihood.start(given=priors))
    pairs = [(name, ours[name].values) for name in theirs] + [(name, embedded[name]) for name in priors]
    # An error of about half the drift's standard deviation is corrected; a hopeless surrogate is given up.
    corrected = with_wrong_surrogate(model, data, priors, 0.01)
    assert 0.2 < corrected.sample_stats["taken"].mean() < 0.9
    assert "taken" not in with_wrong_surrogate(model, data, priors, 1.0, warmup=60, draws=10).sample_stats
    pairs += [(name, corrected.posterior[name].values) for name in theirs]
    for name, draws in pairs:
        found, expected = (np.reshape(own, (-1, np.size(theirs[name][0])))[:, -1] for own in (draws, theirs[name]))
        quartiles = np.quantile(found, [0.25, 0.5, 0.75])
        assert [(expected < edge).mean() for edge in quartiles] == pytest.approx([0.25, 0.5, 0.75], abs=0.06), name


def test_the_prior_on_beta_does_not_depend_on_the_order_of_the_series():
    functions, data, angles = {"level": np.ones_like, "slope": lambda x: (x - 77.5) / 10}, danish(ms.CBD()), []
    for order in (["level", "slope"], ["slope", "level"]):
        model = ms.AgeFunctions({name: functions[name] for name in order}, dynamics=ms.VECM(1), noise="poisson")
        beta = model.sample_prior(data, 1500).prior["beta"]
        angles.append((beta.sel(factor="slope") / beta.sel(factor="level")).values.ravel())
    assert kstest(*angles).pvalue > 0.01


def test_alpha_and_beta_agree_with_a_plain_model_that_samples_the_factors(x64):
    """Simulated factors, of which the second follows half of the first."""
    rng = np.random.default_rng(0)
    loadings = np.stack([np.ones(8), np.linspace(-1, 1, 8)])
    path = [np.array([-3.0, 0.5])]
    for shock in rng.normal(0, 0.05, (39, 2)):
        path.append(path[-1] + np.array([0, 0.25]) * (path[-1] @ [1, -2] + 4) + [-0.02, 0] + shock)
    exposures = np.full((40, 8), 2e4)
    deaths = rng.poisson(exposures * np.exp(path @ loadings))
    data = ms.Mortality.from_arrays(deaths, exposures, ages=range(60, 68), years=range(40))
    crude = np.log(deaths / exposures) @ np.linalg.pinv(loadings)
    priors = {
        "alpha": dist.Normal(0.0, 0.3),
        "beta": dist.Normal(-2.0, 0.5),
        "constant": dist.Normal(0.0, 1.0),
        "cov": dist.Wishart(6.0, 0.05**2 / 6 * np.eye(2)),
    }

    def plain():
        alpha, constant = (numpyro.sample(name, priors[name].expand([2])) for name in ("alpha", "constant"))
        beta = jnp.array([1, numpyro.sample("beta", priors["beta"])])
        cov = numpyro.sample("cov", priors["cov"])
        factors = numpyro.sample("factors", dist.ImproperUniform(dist.constraints.real, (), crude.shape))
        expected = factors[:-1] + jnp.outer(factors[:-1] @ beta, alpha) + constant
        numpyro.factor("dynamics", dist.MultivariateNormal(expected, cov).log_prob(factors[1:]).sum())
        numpyro.factor("first", dist.Normal(crude[0]).log_prob(factors[0]).sum())
        numpyro.sample("deaths", dist.Poisson(exposures * jnp.exp(factors @ loadings)), obs=deaths)

    start = {"factors": crude, "alpha": np.array([0, 0.25]), "beta": -2.0, "constant": np.array([0, 1.0])}
    theirs = draws_of(plain, start | {"cov": 0.05**2 * np.eye(2)}, samples=4000)
    model = ms.AgeFunctions(dict(zip("xy", loadings, strict=True)), dynamics=ms.VECM(1, stable=False), noise="poisson")
    with jax.numpy_rank_promotion("allow"):
        ours = model.sample(data, priors=priors, draws=1000, chains=2, progress=False).idata.posterior
    pairs = [(ours["alpha"][..., place, 0], theirs["alpha"][:, place]) for place in range(2)]
    for found, expected in [*pairs, (ours["beta"][..., 1, 0], theirs["beta"])]:
        quantiles = np.quantile(found, [0.1, 0.5, 0.9])
        assert [(expected < edge).mean() for edge in quantiles] == pytest.approx([0.1, 0.5, 0.9], abs=0.06)
