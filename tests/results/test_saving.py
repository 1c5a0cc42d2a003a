import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st

import mortss as ms
from mortss.results import netcdf, stack

from support import danish, danish_fit, quiet_fit

MODELS = [
    (ms.LeeCarter(), "one-step"),
    (ms.PFM(noise="gaussian", dynamics=ms.DiffVAR()), "one-step"),
    (ms.CBD(noise="gaussian", dynamics=ms.ARIMA({"k1": (1, 1, 1), "k2": (1, 0, 0)})), "one-step"),
    (ms.HeligmanPollard(), "two-step"),
]


@pytest.mark.parametrize(("model", "method"), MODELS, ids=[type(model).__name__ for model, _ in MODELS])
def test_a_loaded_fit_is_the_saved_one(tmp_path, model, method):
    fit = danish_fit(model, method)
    fit.save(tmp_path / "fit.nc")
    loaded = ms.load(tmp_path / "fit.nc")
    assert loaded.model == model and repr(loaded) == repr(fit)
    for table in ("params", "factors", "states"):
        pd.testing.assert_frame_equal(getattr(loaded, table), getattr(fit, table))
    for table in (
        lambda fit: fit.rates,
        lambda fit: fit.data.deaths,
        lambda fit: fit.forecast(5, 20, 3).rates,
    ):
        xr.testing.assert_identical(table(loaded), table(fit))
    if model.noise == "gaussian":
        np.testing.assert_equal(loaded.state_space, fit.state_space)


def test_many_fits_keep_their_names_and_failures(tmp_path):
    data = danish(ms.CBD())
    fits = quiet_fit(ms.CBD(), ms.concat({"Ærø / <north>": data, "short": data.select(years=(2000, 2001))}))
    fits.save(tmp_path / "fits.nc")
    pd.testing.assert_frame_equal(ms.load(tmp_path / "fits.nc").summary, fits.summary)


def test_foreign_damaged_and_future_files_are_refused(tmp_path):
    path = tmp_path / "fit.nc"
    danish_fit(ms.CBD()).save(path)
    whole = path.read_bytes()
    with h5py.File(path, "a") as file:
        file.attrs["mortss_format"] = 99
    with pytest.raises(ms.DataError, match=r"format 99.*Upgrade"):
        ms.load(path)
    for content in (whole[: len(whole) // 2], b"year,age\n", b""):
        path.write_bytes(content)
        with pytest.raises(ms.DataError, match="damaged or cut short"):
            ms.load(path)
    xr.Dataset({"x": ("i", [1])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ms.DataError, match="not a saved mortss fit"):
        ms.load(path)


def test_an_interrupted_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    def interrupted(content):
        raise KeyboardInterrupt

    (path := tmp_path / "fit.nc").write_bytes(b"earlier")
    monkeypatch.setattr(netcdf, "checksum", interrupted)  # by then the rest is written
    with pytest.raises(KeyboardInterrupt):
        danish_fit(ms.CBD()).save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    danish_fit(ms.CBD()).save(path)
    return path


@given(st.floats(0, 1), st.sampled_from([1, 16]))
@example(1.0, 1)
@example(1.0, 16)
def test_damage_anywhere_is_refused(saved, where, count):
    content = bytearray(saved.read_bytes())
    start = int(where * (len(content) - count))
    content[start : start + count] = bytes(byte ^ 0x55 for byte in content[start : start + count])
    (damaged := saved.with_name("damaged.nc")).write_bytes(content)
    with pytest.raises(ms.DataError, match="damaged"):
        ms.load(damaged)


def test_a_file_that_lost_its_checksum_is_refused_and_one_that_never_had_it_opens(saved, tmp_path):
    (path := tmp_path / "fit.nc").write_bytes(saved.read_bytes()[:-70])
    with pytest.raises(ms.DataError, match="lost its checksum"):
        ms.load(path)
    with h5py.File(path, "a") as file:
        del file.attrs["checksum"]
    xr.testing.assert_identical(ms.load(path).rates, danish_fit(ms.CBD()).rates)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_is_a_plain_error(saved, tmp_path):
    script = f"""
import resource, mortss as ms
fit = ms.load({str(saved)!r})
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    fit.save("fit.nc")
except OSError as error:
    print(error)
"""
    (tmp_path / "fit.nc").write_bytes(b"earlier")
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "[Errno 27] File too large: 'fit.nc'\n"), done.stderr
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


def test_among_very_many_fits_a_large_stack_is_saved_without_a_copy(tmp_path, monkeypatch):
    fits = quiet_fit(ms.RandomWalkByAge(), ms.concat({name: danish(ms.CBD()) for name in "abcde"}))
    ((_, whole),) = stack.restacked(fits._fitted_rows())
    large = whole.take([1, 2, 4])
    rows = stack.rows_of([whole.take([0]), large, whole.take([3])])
    monkeypatch.setattr(stack, "_VERY_MANY", 4)
    monkeypatch.setattr(stack, "_LARGE_STACK", 2)
    parts = stack.restacked(rows)
    assert [names for names, _ in parts] == [["b", "c", "e"], ["a", "d"]] and parts[0][1] is large
    ms.Fits({name: rows[name] for name in fits}).save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(ms.load(tmp_path / "fit.nc").summary, fits.summary)
