"""How the work stands: one live line on a terminal or in a notebook, plain lines in a log."""

import contextlib
import math
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from operator import methodcaller
from typing import Any, ClassVar, Literal, NamedTuple

from demcmc.parallel.launcher import launched_rank, writes_to_terminal

Style = Literal["auto", "live", "plain", "none"]

_PATIENCE, _TICK = 1.25, 0.25  # seconds of silence that draw a line; and between two looks at the clock
_WATCHED, _LOG_PAUSE = 60, 9  # seconds for which somebody may be watching a log; and between its lines after that
_SCREEN = threading.RLock()
_ticking: list["Progress"] = []  # the last one has the screen


class Standing(NamedTuple):
    """NaN stands for what is not known yet."""

    phase: str
    draws: int
    rhat: float
    ess: float
    acceptance: float
    seconds_left: float


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def _line(now: Standing) -> str:
    figures = {"R-hat {:.3f}": now.rhat, "ESS {:,.0f}": now.ess, "accept {:.0%}": now.acceptance}
    known = [form.format(value) for form, value in figures.items() if math.isfinite(value)]
    left = [f"left {clock(now.seconds_left)}"] if math.isfinite(now.seconds_left) else []
    return " | ".join([now.phase, f"{now.draws:,} draws", *known, *left])


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _is_watched() -> bool:
    """Whether standard error goes to a terminal or a notebook."""
    return _in_notebook() or sys.stderr.isatty() or (launched_rank() is not None and writes_to_terminal())


def watched() -> Style:
    """The style for work of which a log need not tell."""
    return "live" if _is_watched() else "none"


class Progress:
    # Where it is set, what would be shown goes there instead: as calls, to be made on another process's Progress.
    forward: ClassVar[Callable[[methodcaller], None] | None] = None

    def __init__(self, style: Style) -> None:
        self._style = ("live" if _is_watched() else "plain") if style == "auto" else style
        self._forward = None if style == "none" else Progress.forward
        self._start, self._notebook = time.monotonic(), _in_notebook()
        self._phase, self._line, self._shown_at, self._is_open = "", "", 0.0, False
        self._cell: Any = None  # a notebook's handle on the live line

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    def say(self, text: str) -> None:
        if self._style == "none":
            return
        with screen():
            if self._forward:
                self._forward(methodcaller("say", text))
            else:
                self.close()
                self._cell, self._shown_at = None, self.elapsed
                print(text, file=sys.stdout if self._notebook else sys.stderr, flush=True)

    def show(self, now: Standing) -> None:
        self.show_line(_line(now), now.phase)

    def show_line(self, line: str, phase: str) -> None:
        """After the time so far. A log gets it now and then, and whenever the phase changes."""
        with _SCREEN:
            elapsed, is_new = self.elapsed, phase != self._phase
            self._line, self._phase, line = line, phase, f"{clock(elapsed)} {line}"
            if self._forward:
                self._forward(methodcaller("show_line", self._line, phase))
                self._shown_at = elapsed
            elif self._style == "live":
                self._draw(line)
                self._is_open, self._shown_at = True, elapsed
            elif is_new or elapsed - self._shown_at >= (_PATIENCE if elapsed < _WATCHED else _LOG_PAUSE):
                self.say(line)

    def _draw(self, line: str) -> None:
        if not self._notebook:
            print(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K", end="", file=sys.stderr, flush=True)
        elif self._cell is None:
            display = sys.modules["IPython.display"].display
            self._cell = display({"text/plain": line}, raw=True, display_id=True)
        else:
            self._cell.update({"text/plain": line}, raw=True)

    def close(self) -> None:
        """Clear the live line."""
        with _SCREEN:
            if self._is_open:
                self._draw("")
                self._is_open = False

    @contextlib.contextmanager
    def doing(self, work: str) -> Iterator[None]:
        """A context that names the work in the line that is repeated while it lasts."""
        line, self._line = self._line, f"{work} | {self._line.partition(' | ')[2]}".rstrip(" |")
        try:
            yield
        finally:
            self._line = line

    @contextlib.contextmanager
    def ticking(self, phase: str) -> Iterator[None]:
        """Whenever it has been silent for a while, a thread shows the last line again, or at first `phase`."""
        if self._style == "none":
            yield
            return
        done = threading.Event()

        def tick() -> None:
            while not done.wait(_TICK):
                with _SCREEN, contextlib.suppress(OSError, ValueError):  # the reader may have gone
                    if _ticking[-1] is self and self.elapsed - self._shown_at >= _PATIENCE:
                        self.show_line(self._line, self._phase)

        with screen():
            self._phase = self._line = phase
            _ticking.append(self)
        (thread := threading.Thread(target=tick, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            with _SCREEN:
                self.close()
                _ticking.remove(self)


@contextlib.contextmanager
def screen() -> Iterator[None]:
    """A context in which to print, with the live line out of the way."""
    with _SCREEN:
        for progress in _ticking:
            progress.close()
        yield


def working(phase: str, style: Style = "auto") -> contextlib.AbstractContextManager[None]:
    """A context that shows `phase` and a clock if it lasts. Under a launcher, only the first rank does."""
    return Progress("none" if launched_rank() else style).ticking(phase)
