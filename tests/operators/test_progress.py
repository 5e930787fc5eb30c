"""Where a progress bar is drawn."""

import io
import sys

import pytest

from shadowlab.operators.progress import progress_bar


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "notebook", "progress", "delay", "drawn"),
    [
        (Terminal, False, True, 0, True),
        (io.StringIO, True, True, 0, True),
        (io.StringIO, False, True, 0, False),
        (Terminal, True, False, 0, False),
        (Terminal, True, True, 3600, False),
    ],
)
def test_a_bar_is_drawn_only_for_someone_who_waits(stream, notebook, progress, delay, drawn, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    if not notebook:
        monkeypatch.delitem(sys.modules, "ipykernel")
    assert list(progress_bar(progress, delay=delay, iterable="ab", file=(file := stream()))) == ["a", "b"]
    assert bool(file.getvalue()) == drawn


def test_progress_is_a_flag():
    with pytest.raises(TypeError, match="progress must be True or False"):
        progress_bar("no")
