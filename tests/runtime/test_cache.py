import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import mortss as ms
from mortss.runtime import programs, progress
from mortss.runtime.programs import Program

from support import ROOT, danish, quiet_fit

TRACED = []


@Program
def doubled(values):
    TRACED.append(len(values))
    return {"twice": 2 * values}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MORTSS_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(programs, "_programs", {})
    return tmp_path / "cache"


def compiles(length):
    """Whether a new process would have to."""
    programs._programs.clear()
    TRACED.clear()
    assert doubled(np.arange(length, dtype=float))["twice"].tolist() == list(range(0, 2 * length, 2))
    return bool(TRACED)


def test_a_program_is_kept_and_jaxs_settings_stay(folder):
    before = dict(jax.config.values)
    assert [compiles(3), compiles(3), compiles(4)] == [True, False, True]
    assert dict(jax.config.values) == before and len(list(folder.iterdir())) == 2


def test_it_is_kept_whole_beside_jaxs_own_cache(folder):
    assert jax.config.values["jax_compilation_cache_dir"] and compiles(3)
    next(folder.iterdir()).unlink()
    assert [compiles(3), compiles(3)] == [True, False]


@pytest.mark.parametrize("damage", [lambda whole: b"", lambda whole: whole[:-9], lambda whole: whole[:99] + whole[98:]])
def test_a_damaged_entry_is_made_again(folder, damage):
    compiles(3)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [compiles(3), compiles(3)] == [True, False]


def test_a_folder_that_cannot_be_written_costs_only_time(folder):
    folder.write_text("a file in its way")
    assert compiles(3) and compiles(3) and folder.read_text() == "a file in its way"


def test_it_can_be_turned_off(folder, monkeypatch):
    monkeypatch.setenv("MORTSS_CACHE_MB", "0")
    assert compiles(3) and compiles(3) and not folder.exists()
    monkeypatch.setenv("MORTSS_CACHE_MB", "plenty")
    with pytest.raises(ms.ModelError, match=r"MORTSS_CACHE_MB.*'plenty'"):
        compiles(3)


def test_the_least_used_entries_make_room_and_other_files_stay(folder, monkeypatch):
    compiles(3)
    (entry,) = folder.iterdir()
    (folder / "notes.txt").write_text("mine")
    monkeypatch.setenv("MORTSS_CACHE_MB", str(2.5 * entry.stat().st_size / 1e6))
    compiles(4)
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    assert [compiles(3), compiles(5), compiles(3), compiles(5), compiles(4)] == [False, True, False, False, True]
    assert len(list(folder.glob("*.program"))) == 2 and (folder / "notes.txt").exists()


def test_two_processes_can_fill_and_trim_one_folder(folder):
    script = """
import numpy as np
from mortss.runtime import programs
add = programs.Program(lambda values: values + 1)
for length in 2 * list(range(1, 20)):
    programs._programs.clear()
    assert add(np.zeros(length)).tolist() == [1] * length
"""
    environment = os.environ | {"MORTSS_CACHE_MB": "0.02", "PYTHONPATH": str(ROOT)}
    runs = [subprocess.Popen([sys.executable, "-c", script], env=environment, stderr=subprocess.PIPE) for _ in "ab"]
    assert [(run.communicate()[1], run.returncode) for run in runs] == [(b"", 0)] * 2
    assert 0 < sum(path.stat().st_size for path in folder.iterdir()) <= 20_000


def test_a_notebook_is_told_of_compiling_once_and_a_log_is_not(folder, monkeypatch, capsys):
    def said(length, show=True):
        with progress.telling_of_compiling(show):
            compiles(length)
            compiles(length + 10)
        return capsys.readouterr().err.count("Compiling")

    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    assert said(1) == 0
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    assert [said(2), said(2), said(3, show=False)] == [1, 0, 0]


@pytest.mark.parametrize("model", [ms.CBD(), ms.SmoothTrend(), pytest.param(ms.PFM(), marks=pytest.mark.slow)])
@pytest.mark.slow
def test_nearby_ages_and_years_need_no_new_program(model, monkeypatch):
    data = danish(model)
    quiet_fit(model, data, shocks=[]).forecast(5, 10).annuity(65)
    monkeypatch.setattr(programs, "_loaded_or_compiled", lambda signature, *_: pytest.fail(str(signature.function)))
    nearby = data.select(ages=(None, 92), years=(1977, None))
    quiet_fit(model, nearby, shocks=[]).forecast(9, 20).annuity(70)


@pytest.mark.slow
@pytest.mark.parametrize("model", [ms.CBD(noise="gaussian"), ms.SmoothTrend(), ms.PFM(discrepancy=True)])
def test_padded_ages_change_nothing(model, monkeypatch):
    data = danish(model).select(ages=(None, 92))
    padded = quiet_fit(model, data, shocks=[2000])
    drawn = padded.forecast(5, 10).rates
    monkeypatch.setattr("mortss.core.age_padding.padded_length", lambda length: length)
    exact = quiet_fit(model, data, shocks=[2000])
    with jax.enable_x64(True):
        at_estimates = float(ms.loglik(padded.estimates, model.problem(data, shocks=[2000])))
    assert padded.loglik == pytest.approx(at_estimates, abs=1e-6)
    errors = (padded.params.estimate - exact.params.estimate) / exact.params.se
    assert errors.abs().max() < 0.01  # where the optimiser stops
    np.testing.assert_allclose(padded.params.se, exact.params.se, rtol=0.01)
    np.testing.assert_allclose(padded.rates, exact.rates, rtol=1e-4)
    np.testing.assert_allclose(drawn, padded.forecast(5, 10).rates, rtol=1e-10)
