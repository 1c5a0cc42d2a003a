"""The examples in the README, the docs and the notebooks run. Blocks marked `py` need files of the user's."""

import json
import re

import jax
import pytest

import mortss as ms

from support import ROOT, shared

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *sorted((ROOT / "notebooks").glob("*.ipynb"))]


def examples(path):
    if path.suffix == ".ipynb":
        return [
            "".join(cell["source"]) for cell in json.loads(path.read_text())["cells"] if cell["cell_type"] == "code"
        ]
    return re.findall(r"```python\n(.*?)```", path.read_text(), re.S)


def sharing_programs(page):
    return pytest.param(page, marks=[pytest.mark.xdist_group("posterior")] * ("bayes" in page.name))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mortss.MortssWarning")
@pytest.mark.parametrize(
    "path", [sharing_programs(page) for page in PAGES if examples(page)], ids=lambda path: path.name
)
def test_examples_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    for code in examples(path):
        if "MORTSS_DATA" in code:
            monkeypatch.setenv("MORTSS_DATA", str(shared("data").absolute()))
        with jax.numpy_rank_promotion("allow"):  # as users have it
            exec(code, names)
    assert all(value.converged for value in names.values() if isinstance(value, ms.Fit))


def test_the_api_page_lists_the_public_names():
    table = (ROOT / "docs" / "api.md").read_text().split("## Extras")[0]
    listed = {name for line in table.splitlines() if line.startswith("|") for name in re.findall(r"`(\w+)`", line)}
    assert listed - {"ValueError"} == set(ms.__all__)


@pytest.mark.parametrize("path", [page for page in PAGES if page.suffix == ".md"], ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target in re.findall(r"\]\((?!http)([^)#]+)", path.read_text()):
        assert (path.parent / target).exists(), target
