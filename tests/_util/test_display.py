import io
import threading

import numba
import pytest

from geoplan._util import display
from geoplan._util.progress import stage


class Screen(io.StringIO):
    """Standard error, on which a test can wait for words to appear."""

    def __init__(self):
        super().__init__()
        self.changed = threading.Condition()

    def write(self, text):
        with self.changed:
            self.changed.notify_all()
            return super().write(text)

    def shows(self, words):
        with self.changed:
            return self.changed.wait_for(lambda: words in self.getvalue(), timeout=20)


@pytest.fixture
def screen(monkeypatch):
    screen = Screen()
    monkeypatch.delenv("GEOPLAN_QUIET", raising=False)
    monkeypatch.setattr(display, "_write", screen.write)
    monkeypatch.setattr(display, "_board", display._Board())
    for name in ("QUIET_SECONDS", "TICK_SECONDS", "LOG_SECONDS"):
        monkeypatch.setattr(display, name, 0.01)
    return screen


def test_quick_work_is_silent(screen, monkeypatch):
    monkeypatch.setattr(display, "QUIET_SECONDS", 600)
    with stage("Reading") as update:
        update("half")
    assert screen.getvalue() == ""


def test_a_log_gets_whole_lines_and_the_last_says_how_it_ended(screen):
    with pytest.raises(KeyboardInterrupt), stage("Reading \x1b[2J.csv") as update:
        update("half")
        assert screen.shows("Reading \\x1b[2J.csv: half")
        raise KeyboardInterrupt
    assert "\r" not in screen.getvalue()
    assert "stopped after" in screen.getvalue().splitlines()[-1]


def test_a_terminal_gets_one_live_line_that_a_warning_clears_first(screen, monkeypatch):
    monkeypatch.setattr(display, "_live_room", lambda: 12)
    with stage("Choosing sites"):
        assert screen.shows("\rChoosing sit")
        display.say("Warning")
    assert f"\rChoosing sit\r{' ' * 12}\rWarning\n" in screen.getvalue()


def test_a_search_shows_cost_bound_and_gap(screen, grid_study, monkeypatch):
    from geoplan.planning import planner

    def lasting(costs, weights, request, control):
        control.report(200.0, 150.0)
        assert screen.shows("Choosing sites: cost 200, bound 150, gap 25.00%")
        return solve(costs, weights, request, control)

    solve = planner.solve
    monkeypatch.setattr(planner, "solve", lasting)
    grid_study.solve(k=2)


def compile_something(module):
    def double(x):
        return 2 * x

    double.__module__ = module
    assert numba.njit(double)(2) == 4


def test_compiling_our_own_kernels_is_announced_once(screen):
    with stage("Choosing sites"):
        compile_something(__name__)
        assert "Compiling" not in screen.getvalue()
        compile_something("geoplan._util.kernels")
        compile_something("geoplan._util.kernels")
    assert screen.getvalue().count(display.COMPILING) == 1


def test_the_environment_can_silence_it_all(screen, monkeypatch):
    monkeypatch.setenv("GEOPLAN_QUIET", "1")
    with stage("Choosing sites"):
        compile_something("geoplan._util.kernels")
    assert screen.getvalue() == ""
