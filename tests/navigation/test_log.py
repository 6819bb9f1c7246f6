import numpy as np
import pytest

from simharness import InputError
from simharness.navigation import Log


def test_a_long_flight_s_drawings_are_thinned_and_the_last_is_kept():
    log = Log()
    for step in range(12_000):
        log.now = step / 120
        log.points("a", [[step, 0, 0]])
    log.line("b", np.outer(np.arange(5000), [1, 0, 0]))
    times, rows = zip(*log.drawings["a", False], strict=True)
    assert 150 < len(times) <= 400 and np.diff(times).max() < 0.5 and rows[-1][0, 0] == 11_999
    assert log.drawings["b", True][0][1][[0, -1], 0].tolist() == [0, 4999]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda log: log.value("a,b", 1), "a name in the log"),
        (lambda log: log.value("a", "text"), "must be a finite number"),
        (lambda log: log.points("a", [[1, 2]]), "the drawing 'a'"),
        (lambda log: [log.value(f"n{n}", 1) for n in range(33)], "32 names"),
    ],
)
def test_what_cannot_be_logged_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(Log())
