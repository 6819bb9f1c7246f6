import io
import sys

import pytest

from simharness.launch.messages import exit_status
from simharness.launch.terminal import print_table, say


@pytest.mark.parametrize(
    ("encoding", "expected"), [("ascii", "2 x 3 m3, a -> \\u68ee"), ("cp1252", "2 × 3 m³, a -> \\u68ee")]
)
def test_a_terminal_that_is_not_utf_8_gets_what_it_can_show(monkeypatch, encoding, expected):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))

    def command():
        say("2 × 3 m³, a → 森")
        print_table("", ("≤", "b"), [("1", "2")], text_columns=1)

    assert exit_status(command) == 0
    stream.seek(0)
    assert stream.readline().strip() == expected and "<=" in stream.read()
