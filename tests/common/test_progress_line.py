"""The line that says what long work is doing."""

import io
import sys
import threading

from reference import paper

import qvimodels as qm
from qvimodels.common import progress


class Terminal(io.StringIO):
    written = property(lambda self: vars(self).setdefault("event", threading.Event()))

    def isatty(self):
        return True

    def write(self, text):
        if "Nash gap" in text:
            self.written.set()
        return super().write(text)


def test_a_long_solve_shows_its_stage_and_gap_on_a_terminal_only(monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 0.0)
    qm.solve(paper(), "pivoting")
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    qm.solve(paper(), "pivoting", callback=lambda step: step.iteration and screen.written.wait(60))
    assert "pivoting, best Nash gap" in screen.getvalue() and screen.getvalue().split("\r")[-2].isspace()
    assert capsys.readouterr().out == ""
