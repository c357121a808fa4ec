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
def catching_stops() -> Iterator[StopRequest]:
    """Note USR1, TERM and INT. A handler does no more, since Slurm may send TERM several times."""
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
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
