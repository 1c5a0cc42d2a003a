import threading
import warnings

from mortss.runtime import resources
from mortss.runtime.pool import Work, each_result


def test_threads_that_silence_warnings_in_turn_leave_the_users_filters(monkeypatch):
    monkeypatch.setattr(resources, "cores", lambda: 2)
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def overlapping(numbers):
        (number,) = numbers
        assert not number or first_in.wait(10)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            (first_in, second_in)[number].set()
            assert (second_in, first_out)[number].wait(10)
        first_out.set()
        return None

    before, work = list(warnings.filters), Work("", overlapping, list, [range(2)], 1, 1)
    assert {number: found for (number,), found in each_result(work, resources.Resources(progress=False))} == {
        0: None,
        1: None,
    }
    assert warnings.filters == before
