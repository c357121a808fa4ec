"""Turn the signals that end a job into a request to save and stop."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass


@dataclass
class StopRequest:
    signal: int = 0


@contextlib.contextmanager
def catching_stops(*, then_exit: bool = False) -> Iterator[StopRequest]:
    """Note USR1, TERM and INT. A handler does no more, since Slurm may send TERM several times.

    With `then_exit`, later signals are ignored, so that one more cannot change the exit code of a stopped job.
    """
    request = StopRequest()

    def note(number: int, _frame: object) -> None:
        if request.signal == number == signal.SIGINT:
            raise KeyboardInterrupt  # a second Ctrl-C does not wait for the save
        request.signal = number

    allowed = threading.current_thread() is threading.main_thread()
    before = {s: signal.signal(s, note) for s in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT) if allowed}
    try:
        yield request
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_IGN if then_exit and request.signal else handler or signal.SIG_DFL)
