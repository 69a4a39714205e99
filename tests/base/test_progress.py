"""No step stays silent, unless the user asks for quiet."""

import threading

import pytest

from spatialzoo.base import progress


@pytest.fixture
def heard(monkeypatch):
    """The lines that are shown, and an event that is set by a line that gives the time spent."""
    lines, timed = [], threading.Event()

    def show(line):
        lines.append(line)
        if line.endswith(" s"):
            timed.set()

    monkeypatch.setattr(progress, "warn", show)
    monkeypatch.setattr(progress, "LONGEST_SILENCE", 0.04)
    return lines, timed


def test_a_long_step_says_how_far_it_has_got(heard):
    lines, timed = heard
    with progress.progress_bar("Sampling") as show:
        show(0.25)
        assert timed.wait(30)
    assert lines[0] == "Sampling ..."
    assert lines[-1].startswith("Sampling: 25%, ")


def test_a_step_with_no_name_still_breaks_the_silence(heard):
    lines, timed = heard
    with progress.quietly(False):
        assert timed.wait(30)
    assert lines[0].startswith("Still working: ")


def test_a_quiet_run_stays_silent(heard):
    lines, timed = heard
    with progress.quietly(), progress.progress_bar("Sampling"):
        assert not timed.wait(0.3)
    assert not lines
