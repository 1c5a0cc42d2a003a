"""Simulated data from known parameters. benchmarks/recovery.py does the same with more repeats."""

import numpy as np
import pandas as pd
import pytest

import mortss as ms

import simulation
from support import quiet_fit


def repeat(model, simulate, repeats):
    """Standardised errors (repeat, parameter), relative errors, and the coverage of rates 10 years on."""
    standardised, relative, covered = [], [], []
    for seed in range(repeats):
        simulated = simulate(seed)
        fit, truth = quiet_fit(model, simulated.data), pd.Series(simulated.truth)
        assert fit.converged, fit.status
        error = fit.params.estimate[truth.index] - truth
        standardised.append(error / fit.params.se[truth.index])
        relative.append(error / truth)
        lower, upper = np.quantile(fit.forecast(10, 200, seed).rates[:, -1], [0.025, 0.975], axis=0)
        covered.append((lower < simulated.future[9]) & (simulated.future[9] < upper))
    return pd.DataFrame(standardised), pd.DataFrame(relative), np.mean(covered)


@pytest.mark.slow
def test_alpha_beta_loadings_and_variances_are_recovered():
    model = ms.PFM(dynamics=ms.VECM(rank=1), noise="gaussian")
    standardised, relative, coverage = repeat(model, simulation.pfm_vecm, 30)
    assert (relative[["lambda1", "lambda2", "lambda3", "k", "sigma2"]].mean().abs() < 0.01).all()
    assert (relative.drop(columns="alpha[hump,1]").median().abs() < 0.2).all()  # that alpha is zero
    assert 0.9 < (standardised.abs() < 1.96).to_numpy().mean() < 0.98
    assert 0.88 < coverage < 0.99


@pytest.mark.slow
def test_lee_carter_intervals_cover():
    standardised, relative, coverage = repeat(ms.LeeCarter(), lambda seed: simulation.lee_carter(seed, ages=12), 40)
    for group in ("a[", "b[", "drift"):
        columns = standardised.columns.str.startswith(group)
        assert 0.89 < (standardised.loc[:, columns].abs() < 1.96).to_numpy().mean() < 0.99, group
    # As in any ML fit, a and b absorb some scatter: 2 of each age's 39 cells, of the Poisson part too.
    assert -0.15 < relative["dispersion"].mean() < 0
    assert (standardised["dispersion"].abs() < 1.96).mean() >= 0.9
    assert 0.88 < coverage < 0.99


@pytest.mark.slow
def test_heligman_pollard_recovers_the_cointegrating_space():
    simulated = simulation.heligman_pollard_vecm(0, exposure=2e6, years=160)  # 70 years say little of the space
    fit = quiet_fit(ms.HeligmanPollard(dynamics=ms.VECM(rank=2)), simulated.data)
    assert fit.converged
    assert simulation.hp_space_error(fit) < 25  # two random planes in six dimensions are about 75 degrees apart
    for name, value in simulated.truth.items():
        assert fit.params.estimate[name] == pytest.approx(value, abs=3 * fit.params.se[name])
