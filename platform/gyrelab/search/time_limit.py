"""End a trial that runs for too long."""

import faulthandler
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

GRACE_SECONDS = 5.0


class TimeLimitReached(BaseException):
    """Not an Exception, so that an objective's `except Exception` lets it through."""


def can_limit_time() -> bool:
    return hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()


@contextmanager
def time_limit(seconds: float | None, *, may_exit: bool, spent: float = 0.0) -> Iterator[None]:
    """Raise TimeLimitReached in the block once `seconds` have passed, of which some may be `spent`.

    Code that is stuck outside Python never sees the signal. With `may_exit`, the process then
    ends, `GRACE_SECONDS` later.
    """
    if seconds is None:
        yield
        return
    message = f"the trial passed its time limit of {seconds:g} s"
    reached, running, seconds = False, True, max(seconds - spent, 1e-3)

    def interrupt(*_: object) -> None:
        nonlocal reached
        if running:
            reached = True
            raise TimeLimitReached(message)

    if may_exit:
        faulthandler.dump_traceback_later(
            seconds + GRACE_SECONDS, exit=True, file=sys.__stderr__ or 2
        )
    if signals := can_limit_time():
        previous = signal.signal(signal.SIGALRM, interrupt)
        signal.setitimer(signal.ITIMER_REAL, seconds, 0.2)  # repeats, for a bare `except:`
    try:
        yield
    finally:
        running = False
        if signals:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, previous)
        if may_exit:
            faulthandler.cancel_dump_traceback_later()
    if reached:  # the objective swallowed it, and gave values that mean nothing
        raise TimeLimitReached(message)
