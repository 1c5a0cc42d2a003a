import json
import os
import re
import subprocess
import sys

import jax
import pytest

import mortss as ms
from mortss.evaluate import speed
from mortss.runtime import programs

from support import FIVE_YEARS, ROOT, areas, command, danish, quiet_fit


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="this machine has a GPU")
def test_an_absent_gpu_is_named():
    with pytest.raises(ms.ModelError, match=r"no GPU.*cuda extra"):
        ms.CBD().fit(danish(ms.CBD()), device="gpu")


@pytest.mark.slow
@pytest.mark.xdist_group("posterior")
@pytest.mark.filterwarnings("ignore::mortss.MortssWarning")
def test_batched_programs_lower_for_cuda_with_nothing_that_calls_the_host(monkeypatch, tmp_path):
    signatures, compiled = set(), programs._compiled
    monkeypatch.setattr(programs, "_compiled", lambda *key: signatures.add(key[0]) or compiled(*key))
    data = danish(ms.CBD())
    ms.CBD().fit(data).forecast(2, 2)
    ms.CBD().sample(data, draws=4, warmup=20, chains=1, progress=False).forecast(2, 2)
    fit = ms.SmoothTrend().fit(data.group_ages(FIVE_YEARS), shocks=[2012])
    fit.excess_deaths(draws=2)
    ms.write_report(ms.Fits(dict.fromkeys("abcdefghijklm", fit)), tmp_path / "report.html", horizon=2, draws=20)
    names = {signature.function.__name__ for signature in signatures}
    assert {"advance_climb", "describe", "advance", "_calm", "_draws", "_past", "summarised_draws"} <= names
    for signature in signatures:
        with jax.enable_x64(signature.double):
            width = 4 if signature.common < len(signature.shapes) else 1
            function, specs, _ = programs.staged(signature, width, (jax.devices()[0],))
            text = jax.export.export(function, platforms=["cuda"])(*specs).mlir_module()
        assert "stablehlo" in text and not re.search(r"stablehlo\.(infeed|outfeed|send|recv)", text)
        assert set(re.findall(r"custom_call @(\w+)", text)) <= {"Sharding"}, signature.function
        if not signature.double:
            assert "f64" not in text and text.count("dot_general %") == text.count("[HIGHEST, HIGHEST]") > 0


@pytest.mark.slow
def test_several_devices_give_the_answers_of_one():
    script = """
import json, warnings, jax, mortss as ms, support
from mortss.evaluate import speed
from mortss.runtime import programs
warnings.simplefilter("ignore")
fits = ms.CBD().fit(support.areas(), device="cpu")
life = fits.forecast(3, 20).summarise(lambda own: own.life_expectancy(65)).groupby("population")["median"].last()
values = fits.forecast(3, 20).annuity(65).to_pandas()
batched = {"advance_climb", "summarised_draws"}
spread = {(kind.function.__name__, len(on)) for kind, _, on in programs._programs if kind.function.__name__ in batched}
found = {name: [fit.loglik, life[name], values[name].tolist()] for name, fit in fits.items()}
print(json.dumps([sorted(spread), found]))
"""
    environment = os.environ | {
        "JAX_NUM_CPU_DEVICES": "3",
        "PYTHONPATH": os.pathsep.join(map(str, [ROOT, ROOT / "tests"])),
    }
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, timeout=500)
    assert done.returncode == 0, done.stderr
    spread, found = json.loads(done.stdout)
    assert spread == [["advance_climb", 3], ["summarised_draws", 3]] and len(found) == 13
    for name, (loglik, life, annuities) in found.items():
        alone = quiet_fit(ms.CBD(), areas()[name])
        assert loglik == pytest.approx(alone.loglik, abs=1e-5)
        assert life == pytest.approx(alone.forecast(3, 20).life_expectancy(65)[:, -1].median().item(), abs=0.01)
        assert annuities == pytest.approx(alone.forecast(3, 20).annuity(65).values, rel=1e-4)


@pytest.mark.slow
@pytest.mark.skipif(jax.default_backend() == "gpu", reason="this machine has a GPU")
def test_the_speed_command_says_what_it_compared(monkeypatch, capsys):
    assert command("speed", "--areas", 2) == 0
    assert "nothing was compared" in capsys.readouterr().out

    timed = speed.timed
    error = 1.0

    def on_the_cpu(data, device, memory):
        found = timed(data, "cpu", memory)
        return found._replace(figures=found.figures | {"annuities": error * found.figures["annuities"]})

    monkeypatch.setattr("mortss.cli.speed._cards", lambda: ["a stand-in"])
    monkeypatch.setattr(speed, "timed", on_the_cpu)
    assert command("speed", "--areas", 2) == 0 and "The answers agree." in capsys.readouterr().out
    error = 1.001
    assert command("speed", "--areas", 2) == 1 and "do not agree" in capsys.readouterr().out
