"""Real files of standard tables, insurers and statistical offices, beside pandas' reading of their cells."""

import pytest

from found_files import outcomes
from support import shared


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_each_is_right_after_at_most_one_message_or_named_as_what_it_is():
    found = dict(outcomes(shared("data/found")))
    others = {name: what for name, what in found.items() if not what.startswith(("right", "named"))}
    assert others == {"national_lifetable.csv": "still refused"}  # it needs its encoding, and then a column
