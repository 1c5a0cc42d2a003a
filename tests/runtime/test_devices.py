import json
import os
import re
import subprocess
import sys

import jax
import pytest

import mortss as ms
from mortss.runtime import programs

from support import ROOT, areas, danish, quiet_fit


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="this machine has a GPU")
def test_an_absent_gpu_is_named():
    with pytest.raises(ms.ModelError, match=r"no GPU.*cuda extra"):
        ms.CBD().fit(danish(ms.CBD()), device="gpu")


@pytest.mark.slow
@pytest.mark.xdist_group("posterior")
@pytest.mark.filterwarnings("ignore::mortss.MortssWarning")
def test_batched_programs_lower_for_cuda_with_nothing_that_calls_the_host(monkeypatch, x64):
    signatures, compiled = set(), programs._compiled
    monkeypatch.setattr(programs, "_compiled", lambda *key: signatures.add(key[0]) or compiled(*key))
    data = danish(ms.CBD())
    ms.CBD().fit(data).forecast(2, 2)
    ms.CBD().sample(data, draws=4, warmup=20, chains=1, progress=False).forecast(2, 2)
    assert {"advance_climb", "describe", "advance", "_predictors"} <= {own.function.__name__ for own in signatures}
    for signature in signatures:
        function, specs, _ = programs.staged(signature, 4, (jax.devices()[0],))
        text = jax.export.export(function, platforms=["cuda"])(*specs).mlir_module()
        assert "stablehlo" in text and not re.search(r"stablehlo\.(infeed|outfeed|send|recv)", text)
        assert set(re.findall(r"custom_call @(\w+)", text)) <= {"Sharding"}, signature.function


@pytest.mark.slow
def test_several_devices_give_the_answers_of_one():
    script = """
import json, warnings, jax, mortss as ms, support
from mortss.runtime import programs
warnings.simplefilter("ignore")
fits = ms.CBD().fit(support.areas(), device="cpu")
life = fits.forecast(3, 20).summarise(lambda own: own.life_expectancy(65)).groupby("population")["median"].last()
spread = {len(devices) for kind, _, devices in programs._programs if kind.function.__name__ == "advance_climb"}
print(json.dumps([sorted(spread), {name: [fit.loglik, life[name]] for name, fit in fits.items()}]))
"""
    environment = os.environ | {
        "JAX_NUM_CPU_DEVICES": "3",
        "PYTHONPATH": os.pathsep.join(map(str, [ROOT, ROOT / "tests"])),
    }
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, timeout=500)
    assert done.returncode == 0, done.stderr
    spread, found = json.loads(done.stdout)
    assert spread == [3] and len(found) == 13
    for name, (loglik, life) in found.items():
        alone = quiet_fit(ms.CBD(), areas()[name])
        assert loglik == pytest.approx(alone.loglik, abs=1e-5)
        assert life == pytest.approx(alone.forecast(3, 20).life_expectancy(65)[:, -1].median().item(), abs=0.01)
