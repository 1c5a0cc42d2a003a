import multiprocessing
import subprocess
import sys
from dataclasses import replace

import pytest

import mortss as ms
from mortss.report import pictures, plot_worker

from support import danish


def test_the_helper_draws_and_warns_as_this_process_does_and_may_die(monkeypatch):
    fit = ms.NoChange().fit(replace(danish(ms.CBD()), name="\U000f0000"))  # no font has this letter
    with pytest.warns(UserWarning, match="Glyph"):
        here = plot_worker.Drawing(fit).images
    with plot_worker.helped(prepare=int):
        with monkeypatch.context() as patch, pytest.warns(UserWarning, match="Glyph"):
            patch.delattr(pictures, "pictures")  # so it cannot have been drawn here
            assert plot_worker.Drawing(fit).images == here and len(here["fit"]) == 2
        interrupted = plot_worker.Drawing(fit)
        for child in multiprocessing.active_children():
            child.kill()
        with pytest.warns(UserWarning, match="Glyph"):
            assert interrupted.images == plot_worker.Drawing(fit).images == here


def test_the_helper_does_not_outlive_a_killed_command():
    script = (
        "import os; from mortss.report import plot_worker\n"
        "with plot_worker.helped(int):\n"
        "    print(plot_worker._helper.submit(os.getpid).result() != os.getpid(), flush=True)\n"
        "    os.kill(os.getpid(), 9)"
    )
    # The helper shares the output pipe, so this returns only once it has gone too.
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.stdout == "True\n" and done.returncode
