import numpy as np

import mortss as ms
from mortss.data.shocks import suspected_shocks


def test_the_chance_in_counting_deaths_seldom_looks_like_a_shock():
    rng, years, ages = np.random.default_rng(0), np.arange(20), np.arange(40, 96)
    expected = 50 * np.exp(-9 + 0.085 * ages - 0.015 * years[:, None])
    exposures = np.full(expected.shape, 50.0)
    simulated = (ms.Mortality.from_arrays(rng.poisson(expected), exposures, ages=ages, years=years) for _ in range(300))
    assert np.mean([len(suspected_shocks(data)) for data in simulated]) < 0.02 * len(years)
