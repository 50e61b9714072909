"""The functions that Ray runs. Pickled by value, so a host without gyrelab can report it."""

import pickle
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any, NamedTuple

from gyrelab.base.version import __version__


class Reply(NamedTuple):
    host: str | None
    value: Any = None
    host_error: str = ""  # why the host cannot run gyrelab's tasks
    loss: Exception | None = None  # with which the worker was lost


def task_function(name: str, *, announced: bool) -> Callable[..., Any]:
    """Wrap a function of `worker`. An `announced` task first says that it starts, and where."""
    version = __version__

    def call(function: str, *arguments: Any) -> bytes:
        host = import_module("ray").get_runtime_context().get_node_id()
        try:
            if (theirs := import_module("gyrelab").__version__) != version:
                host_error = f"it has gyrelab {theirs}, and this is gyrelab {version}"
                return pickle.dumps((host, None, host_error))
            worker = import_module("gyrelab.execution.worker")
            return pickle.dumps((host, getattr(worker, function)(*arguments), ""))
        except Exception as error:  # the user's own errors come back as values
            return pickle.dumps((host, None, f"{type(error).__name__}: {error}"))

    def run(*arguments: Any) -> bytes:
        return call(name, *arguments)

    def announce_and_run(*arguments: Any) -> Iterator[bytes]:
        yield call("announce", *arguments)
        yield call(name, *arguments)

    return announce_and_run if announced else run


def next_reply(task: Any) -> Reply:
    """Take what a task has ready."""
    import ray

    try:
        packed = ray.get(task if isinstance(task, ray.ObjectRef) else next(task))
    except ray.exceptions.RayError as error:
        return Reply(None, loss=error)
    host, value, host_error = pickle.loads(packed)
    return Reply(host, value and pickle.loads(value), host_error)
