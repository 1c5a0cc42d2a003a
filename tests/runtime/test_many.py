"""Batches, checkpoints and clusters give each population the fit that it would get alone."""

import logging
import os
import signal
import threading
import time
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mortss as ms
from mortss.runtime.resources import Resources

from support import areas, quiet_fit

MODEL = ms.CBD()
pytestmark = pytest.mark.filterwarnings("ignore::mortss.MortssWarning")


@cache
def one_by_one():
    return {name: quiet_fit(MODEL, areas()[name]) for name in areas().populations if name != "empty"}


def assert_as_alone(fits):
    assert list(fits) == list(one_by_one()) and fits.summary.converged.drop("empty").all()
    assert fits.summary.status["empty"].startswith("Not fitted")
    for name, alone in one_by_one().items():
        assert fits[name].loglik == pytest.approx(alone.loglik, abs=1e-5)
        assert_allclose(fits[name].rates, alone.rates, rtol=1e-4)


@pytest.mark.slow
def test_a_batch_equals_single_fits_and_forecasts(monkeypatch):
    monkeypatch.setattr("mortss.runtime.resources.cores", lambda: 1)
    assert Resources().plan(len(areas().populations), areas().deaths[0].size, 1).widths[0] > 1
    assert_as_alone(fits := MODEL.fit(areas()))
    forecasts = fits.forecast(5, 50)
    table = forecasts.to_frame().query("population == '3'").drop(columns="population").reset_index(drop=True)
    pd.testing.assert_frame_equal(table, fits["3"].forecast(5, 50).to_frame())
    life = forecasts.summarise(lambda own: own.life_expectancy(65)).query("population == '3'")
    assert_allclose(life["median"], forecasts["3"].life_expectancy(65).median("draw"))
    assert_allclose(forecasts.central.sel(population="3").dropna("year"), forecasts["3"].central)


def test_the_memory_budget_narrows_the_batches():
    roomy, tight = (Resources(memory=memory).plan(1000, 100, 10**8) for memory in (100, 0.1))
    assert roomy.widths[0] > 1 and (tight.widths, tight.threads) == ((1,), 1)


def test_a_checkpoint_resumes_and_notices_changes(tmp_path, caplog):
    men, women = (ms.example(sex, ages=(60, 95)) for sex in ("male", "female"))
    first = MODEL.fit(ms.concat({"a": men, "b": men}), checkpoint=tmp_path)
    with caplog.at_level(logging.INFO, "mortss"), pytest.warns(ms.MortssWarning, match="1 fit .* had other data"):
        again = MODEL.fit(ms.concat({"a": men, "b": women}), checkpoint=tmp_path)
    assert "resuming: 1 of 2" in caplog.text and again["a"].params.equals(first["a"].params)
    assert again["b"].loglik == pytest.approx(MODEL.fit(women).loglik)
    with pytest.warns(ms.MortssWarning, match="3 fits .* another model"):
        MODEL.fit(ms.concat({"a": men, "b": women}), "two-step", checkpoint=tmp_path)


@pytest.mark.slow
def test_a_dask_cluster_loses_nothing_when_a_worker_is_killed(tmp_path):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path), "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        processes, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            for _ in range(3000):
                if busy := [worker for worker, tasks in client.processing().items() if tasks]:
                    os.kill(processes[busy[0]], signal.SIGKILL)
                    return killed.append(busy[0])
                time.sleep(0.02)

        (killer := threading.Thread(target=kill_a_busy_worker)).start()
        fits = MODEL.fit(areas(), executor=client)
        killer.join()
        assert killed and killed[0] not in client.nthreads()
    assert_as_alone(fits)
    assert np.isfinite(fits["3"].forecast(2, 2).rates).all()


def young_and_old():
    """Their open groups have very different ages."""
    data = ms.example("male", ages=(70, 99)).group_ages(list(range(70, 81)))
    cells = {"ages": [*data.age_labels[:-1], "80+"], "years": data.years}
    sizes = {"young": np.r_[np.ones(10), 0.3], "old": np.r_[np.ones(10), 3]}
    return ms.concat(
        {
            name: ms.Mortality.from_arrays(data.deaths.values * size, data.exposures.values * size, **cells)
            for name, size in sizes.items()
        }
    )


def gompertz(age, factors, params):
    return factors["level"] + factors["slope"] * (age - 75)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [ms.M7(cohort=None), ms.Law(gompertz, {"level": -3, "slope": 0.1})], ids=["M7", "law"]
)
def test_a_member_takes_nothing_from_the_first_of_its_batch(monkeypatch, model):
    monkeypatch.setattr("mortss.runtime.resources.cores", lambda: 1)
    many = young_and_old()
    rates = [0.02] * 10 + [0.0]
    together = model.fit(many).assuming(long_term_rate=rates)["old"]
    alone = model.fit(many["old"]).assuming(long_term_rate=rates)
    assert together.loglik == pytest.approx(alone.loglik, abs=1e-6) and together.assumptions == alone.assumptions


def test_a_population_that_its_reference_does_not_cover_stops_no_other():
    men = ms.example("male", ages=(60, 95))
    reference = quiet_fit(MODEL, men.select(years=(1980, 2010)))
    fits = ms.Relative(reference).fit(ms.concat({"early": men, "also early": men}), shocks="auto")
    assert [status.split(": ")[1] for status in fits.summary.status] == ["early", "also early"]
