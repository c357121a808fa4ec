"""Turn the signals that end a job into a request to save and stop."""

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

from demcmc.errors import EXIT_STOPPED
from demcmc.parallel.launcher import launched_rank

_STOPS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_GRACE = 5.0  # seconds, in which a job that is nearly ready still stops in good order


@dataclass
class StopRequest:
    signal: int = 0
    is_saved: bool = False  # whether the process could end now, and lose no draw

    @contextlib.contextmanager
    def nothing_to_lose(self) -> Iterator[None]:
        """A context for work that cannot look up, such as compiling. It may be cut short: see `catching_stops`."""
        before, self.is_saved = self.is_saved, True
        try:
            yield
        finally:
            self.is_saved = before


def _cut_short(request: StopRequest, pipe: int) -> None:
    """A Python handler waits for compiled code to return. The wake-up pipe tells this thread at once."""
    while (numbers := os.read(pipe, 64)) and not set(numbers) & set(_STOPS):
        pass
    waited = 0.0
    while numbers and waited < _GRACE:
        time.sleep(_GRACE / 40)
        waited = waited + _GRACE / 40 if request.is_saved else 0.0
    os.close(pipe)
    if numbers:
        if not launched_rank():
            print(
                "\nStopped by a signal, with no draw unsaved. The same command resumes.",
                file=sys.stderr,
                flush=True,
            )
        os._exit(EXIT_STOPPED)


@contextlib.contextmanager
def _watching(request: StopRequest) -> Iterator[None]:
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    before = signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    threading.Thread(target=_cut_short, args=(request, reader), daemon=True).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        os.close(writer)


@contextlib.contextmanager
def catching_stops(*, then_exit: bool = False) -> Iterator[StopRequest]:
    """Note USR1, TERM and INT. A handler does no more, since Slurm may send TERM several times.

    With `then_exit`, later signals are ignored, so that one more cannot change the exit code of a stopped job.
    And the process ends a few seconds after a signal if all that time it has had `nothing_to_lose`.
    """
    request = StopRequest()

    def note(number: int, _frame: object) -> None:
        if request.signal == number == signal.SIGINT:
            raise KeyboardInterrupt  # a second Ctrl-C does not wait for the save
        request.signal = number

    allowed = threading.current_thread() is threading.main_thread()
    before = {s: signal.signal(s, note) for s in _STOPS if allowed}
    try:
        with _watching(request) if then_exit and allowed else contextlib.nullcontext():
            yield request
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_IGN if then_exit and request.signal else handler or signal.SIG_DFL)
