"""End a trial that runs for too long, and all that it has started."""

import ctypes
import faulthandler
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from gyrelab.base.process_tree import kill_process_tree, marking
from gyrelab.usercode.reads import unrecorded

GRACE_SECONDS = 5.0
_REPEAT_SECONDS = 0.2  # for a bare `except:`


class TimeLimitReached(BaseException):
    """Not an Exception, so that an objective's `except Exception` lets it through."""


def overrun(seconds: float) -> str:
    return f"the trial passed its time limit of {seconds:g} s"


class TimeLimit:
    """`seconds` for a trial, of which an earlier attempt may have `spent` some."""

    def __init__(self, seconds: float | None, spent: float = 0.0):
        self._seconds = seconds
        self._left = max((seconds or 0) - spent, 1e-3)
        self._is_running = self.is_reached = False

    @contextmanager
    def enforced(self, *, may_exit: bool) -> Iterator[None]:
        """Raise TimeLimitReached in the block once the time is up.

        Code that is stuck outside Python never sees that. With `may_exit`, the process then ends,
        `GRACE_SECONDS` later.
        """
        if self._seconds is None:
            yield
            return
        try:
            with ExitStack() as alarms:
                if may_exit:
                    faulthandler.dump_traceback_later(
                        self._left + GRACE_SECONDS, exit=True, file=sys.__stderr__ or 2
                    )
                    alarms.callback(faulthandler.cancel_dump_traceback_later)
                has_timer = _has_timer()
                alarms.enter_context(self._watchdog(interrupts=not has_timer))
                if has_timer:
                    alarms.enter_context(self._timer())
                try:
                    self._is_running = True
                    yield
                finally:
                    self._is_running = False
        except TimeLimitReached as error:
            error.args = (overrun(self._seconds),)
            raise
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt) or not self.is_reached:
                raise
        if self.is_reached:  # the objective swallowed it, and what followed means nothing
            raise TimeLimitReached(overrun(self._seconds))

    @contextmanager
    def _timer(self) -> Iterator[None]:
        """A signal also ends a sleep, or a wait for a socket."""

        def interrupt(*_: object) -> None:
            if self._is_running:
                self.is_reached = True
                raise TimeLimitReached

        previous = signal.signal(signal.SIGALRM, interrupt)
        signal.setitimer(signal.ITIMER_REAL, self._left, _REPEAT_SECONDS)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, previous)

    @contextmanager
    def _watchdog(self, *, interrupts: bool) -> Iterator[None]:
        """A thread, since Python handles no signal while it waits in `os.system`."""
        trial, is_over = threading.get_ident(), threading.Event()

        def watch() -> None:
            pause = self._left
            while not is_over.wait(min(pause, threading.TIMEOUT_MAX)):
                pause = _REPEAT_SECONDS
                if self._is_running:
                    self.is_reached = True
                    if interrupts:
                        _raise_in(trial, TimeLimitReached)
                    end_all()

        with _processes_of_block() as end_all:
            thread = threading.Thread(target=watch, daemon=True)
            thread.start()
            try:
                yield
            finally:
                is_over.set()
                thread.join()
                if self.is_reached:
                    end_all()


def _has_timer() -> bool:
    return hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()


def _raise_in(thread: int, error: type[BaseException]) -> None:
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(error))


@contextmanager
def _processes_of_block() -> Iterator[Callable[[], None]]:
    """Give the function that ends what the block has started."""
    with unrecorded():  # what psutil reads is none of the objective's data
        import psutil

        here = psutil.Process()
        earlier = set(here.children())

    def end_all() -> None:
        with unrecorded():
            kill_process_tree(mark, here, earlier)

    with marking() as mark:
        yield end_all
