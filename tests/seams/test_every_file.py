"""Every sample file through a fit, its saved file, a forecast and a value, with the quickest model."""

import re

import pytest

from every_file import outcome, samples
from support import shared

PARTS = 4
# Files that the model cannot take, or that are no mortality data on their own.
REASONS = "too few years|rates stop at age|No column for|is not a year, but a period|by birth cohort"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mortss.MortssWarning")
@pytest.mark.parametrize("part", range(PARTS))
def test_each_is_valued_as_in_python_or_refused_with_its_reason(tmp_path, part):
    readings = list(samples(shared(".")))[part::PARTS]
    outcomes = [outcome(reading, "rwd", tmp_path / str(place)) for place, reading in enumerate(readings)]
    refusals = [text for text in outcomes if not text.startswith("valued")]
    assert all(re.search(REASONS, text) for text in refusals) and len(refusals) < len(outcomes) / 2, refusals
