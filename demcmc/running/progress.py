"""How the run stands: one live line on a terminal, plain lines in a log."""

import math
import shutil
import sys
import time
from typing import Literal, NamedTuple

from demcmc.parallel.launcher import launched_rank, writes_to_terminal

Style = Literal["auto", "live", "plain", "none"]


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


def _line(now: Standing, elapsed: float) -> str:
    def known(value: float, form: str) -> str:
        return format(value, form) if math.isfinite(value) else "?"

    left = clock(now.seconds_left) if math.isfinite(now.seconds_left) else "?"
    return (
        f"{clock(elapsed)} {now.phase} | {now.draws:,} draws | R-hat {known(now.rhat, '.3f')} | "
        f"ESS {known(now.ess, ',.0f')} | accept {known(now.acceptance, '.0%')} | left {left}"
    )


class Progress:
    def __init__(self, style: Style) -> None:
        if style == "auto":
            on_terminal = sys.stderr.isatty() or (launched_rank() is not None and writes_to_terminal())
            style = "live" if on_terminal else "plain"
        self._style, self._start = style, time.monotonic()
        self._phase, self._next_line, self._is_open = "", 0.0, False

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    def say(self, text: str) -> None:
        if self._style != "none":
            self.close()
            print(text, file=sys.stderr, flush=True)

    def show(self, now: Standing) -> None:
        self.show_line(_line(now, self.elapsed), now.phase)

    def show_line(self, line: str, phase: str) -> None:
        """A log gets it now and then, and whenever the phase changes."""
        if self._style == "live":
            width = shutil.get_terminal_size().columns - 1
            print(f"\r{line[:width]}\x1b[K", end="", file=sys.stderr, flush=True)
            self._is_open = True
        elif phase != self._phase or self.elapsed >= self._next_line:
            self.say(line)
            self._phase, self._next_line = phase, self.elapsed + min(max(10, self.elapsed / 10), 600)

    def close(self) -> None:
        """Clear the live line."""
        if self._is_open:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            self._is_open = False
