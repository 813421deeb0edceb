"""Progress and Ctrl-C, in a real process on a pseudo-terminal.

A step is made to last until it is interrupted, so nothing depends on how fast the machine is.
"""

import os
import select
import signal
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path

import pytest

import gpuvarsel
from gpuvarsel.cli import process, terminal
from gpuvarsel.cli.printing import print_data

termios = pytest.importorskip("termios", reason="there are no pseudo-terminals")

#: Seconds after which a process that shows nothing is given up.
PATIENCE = 300
FIT = "fit birds.csv --truth species --clusters 2 --starts 4 --out out"
PROGRAM = """
import fcntl, sys, termios, time
from unittest import mock
from gpuvarsel.cli import main

def stall(*arguments, **options):
    print("stalled", flush=True)
    while True:
        time.sleep(0.05)

class SlowTorch:
    def find_spec(self, name, *_):
        if name == "torch":
            stall()

fcntl.ioctl(0, termios.TIOCSCTTY, 0)
{setup}
sys.exit(main())
"""


class Screen:
    def __init__(self, descriptor, child):
        self.descriptor, self.child, self.shown = descriptor, child, b""

    def wait_for(self, *texts):
        """Read until the texts have come, in this order."""
        start, deadline = 0, time.monotonic() + PATIENCE
        for text in texts:
            while text.encode() not in self.shown[start:]:
                assert time.monotonic() < deadline, self.shown
                assert self._read(), self.shown
            start = self.shown.index(text.encode(), start)

    def _read(self):
        more = b""
        if select.select([self.descriptor], [], [], PATIENCE)[0]:
            with suppress(OSError):
                more = os.read(self.descriptor, 4096)
        self.shown += more
        return more

    def interrupt(self):
        """Press Ctrl-C. Gives the lines that stay on the screen."""
        os.write(self.descriptor, b"\x03")
        while self._read():
            pass
        assert self.child.wait(PATIENCE) == 130, self.shown
        lines = []
        for written in self.shown.decode().replace("^C", "").splitlines(keepends=True):
            if not lines or lines[-1].endswith("\n"):
                lines.append("")
            text = written.rstrip("\r\n")
            lines[-1] = text + lines[-1][len(text) :] + "\n" * written.endswith("\n")
        return [line.strip() for line in lines if line.strip()]


@contextmanager
def on_terminal(line, setup=""):
    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    default = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    command = [sys.executable, "-c", PROGRAM.format(setup=default + setup), *line.split()]
    variables = os.environ | {"PYTHONPATH": str(Path(gpuvarsel.__file__).parents[1])}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen(command, env=variables, start_new_session=True, **streams) as child:
        os.close(theirs)
        try:
            yield Screen(ours, child)
        finally:
            child.kill()
            os.close(ours)


def stalling(step):
    return f"mock.patch('gpuvarsel.{step}', stall).start()"


@pytest.mark.parametrize(
    ("line", "setup", "label"),
    [
        (FIT, "sys.meta_path.insert(0, SlowTorch())", "Loading"),
        (FIT, stalling("cli.fit.read_input"), "Reading"),
        (FIT, stalling("pipeline.fit_each"), "Searching"),
        (f"{FIT} --check", stalling("judging.checks.both"), "Checking"),
        (FIT, stalling("report.page.render"), "Writing the results"),
        ("predict {model} birds.csv", stalling("cli.predict.label_table"), "Predicting"),
    ],
    ids=["loading", "reading", "searching", "checking", "saving", "predicting"],
)
def test_a_long_step_shows_its_clock_and_stops_cleanly(results, line, setup, label):
    with on_terminal(line.format(model=results), setup) as screen:
        screen.wait_for("stalled", f"{label}:", "00:02")
        lines = screen.interrupt()
    assert lines[-1] == "Interrupted."
    assert not any("Traceback" in line or line.startswith(f"{label}:") for line in lines)
    assert not list(Path().glob("out/*"))


@pytest.fixture
def interruptible():
    """A suite that runs in the background starts with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_that_a_library_turns_into_an_error_is_still_an_interrupt():
    with pytest.raises(KeyboardInterrupt), process.owned():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError from None


@pytest.mark.usefixtures("interruptible")
def test_a_file_gets_all_the_data_despite_an_interrupt(monkeypatch):
    with open("data", "w") as file, redirect_stdout(file):
        write = file.write

        def in_halves(text):
            write(text[:2])
            signal.raise_signal(signal.SIGINT)
            write(text[2:])

        monkeypatch.setattr(file, "write", in_halves)
        with pytest.raises(KeyboardInterrupt):
            print_data("a,b\n")
    assert Path("data").read_text() == "a,b\n"


def test_a_warning_waits_until_the_clock_has_left_its_line(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with terminal.warnings_once(), terminal.working("Reading"):
        warnings.warn("Mind the gap.", gpuvarsel.FitWarning, stacklevel=1)
        assert "Mind" not in capsys.readouterr().err
    assert capsys.readouterr().err.endswith("Warning: Mind the gap.\n")
