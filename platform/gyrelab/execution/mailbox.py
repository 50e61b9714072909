"""Carry evaluations from running trials to the driver, which alone writes them."""

import asyncio
import pickle
import threading
from contextlib import suppress
from typing import Any

from gyrelab.base.errors import GyrelabError
from gyrelab.results.checkpoints import Checkpoints

_CLOSING_SECONDS = 10.0


class _Queue:
    """An actor. `post` returns once the driver has stored the message, and has come for more."""

    def __init__(self) -> None:
        self._waiting: asyncio.Queue[tuple[bytes, asyncio.Event]] = asyncio.Queue()
        self._taken: list[tuple[bytes, asyncio.Event]] = []

    async def post(self, message: bytes) -> None:
        self._waiting.put_nowait((message, stored := asyncio.Event()))
        await stored.wait()

    async def wake(self) -> None:
        self._waiting.put_nowait((b"", asyncio.Event()))

    async def take(self) -> list[bytes]:
        for _, stored in self._taken:
            stored.set()
        self._taken = [await self._waiting.get()]
        while not self._waiting.empty():
            self._taken.append(self._waiting.get_nowait())
        return [message for message, _ in self._taken if message]


class Mailbox:
    """Hands what is posted to `handle` on to the checkpoints, from a thread of its own."""

    def __init__(self, checkpoints: Checkpoints):
        import ray
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
        # Ray kills this actor first if memory is short. A message that arrives twice does no harm.
        again = {"max_restarts": -1, "max_task_retries": -1}
        remote: Any = ray.remote
        actor = remote(num_cpus=0, max_concurrency=100_000, scheduling_strategy=here, **again)(
            _Queue
        )
        self.handle, self.checkpoints = actor.remote(), checkpoints
        self._error: BaseException | None = None
        self._closed = False
        self._taking: Any = None
        self._thread = threading.Thread(target=self._collect, daemon=True)
        self._thread.start()

    def check(self) -> None:
        if isinstance(self._error, GyrelabError):
            raise self._error
        if self._error:
            raise GyrelabError(f"trials can no longer store their evaluations: {self._error}")

    def close(self) -> None:
        """Leave no call unanswered, and kill nothing: Ray would complain of either."""
        import ray

        self._closed = True
        self._thread.join()
        with suppress(Exception):
            calls = [self.handle.wake.remote(), *filter(None, [self._taking])]
            ray.wait(calls, num_returns=len(calls), timeout=_CLOSING_SECONDS)
        self.handle = self._taking = None  # which ends the actor

    def _collect(self) -> None:
        import ray
        from ray.exceptions import GetTimeoutError

        try:
            while not self._closed:
                self._taking = self._taking or self.handle.take.remote()
                with suppress(GetTimeoutError):
                    for message in ray.get(self._taking, timeout=0.1):
                        self.checkpoints.append(*pickle.loads(message))
                    self._taking = None
        except Exception as error:
            self._error = error
