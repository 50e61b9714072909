"""Which hosts of a Ray cluster have the capacity for a trial."""

import time
from collections.abc import Callable, Collection
from importlib import import_module
from math import floor
from typing import Any

from gyrelab.base.errors import GyrelabError
from gyrelab.base.version import __version__
from gyrelab.execution import ray_private
from gyrelab.execution.hosts import Host, Hosts
from gyrelab.study.settings import ExecutorSettings

_NODE_LABEL = "ray.io/node-id"
_WORKER_START_SECONDS = 120.0  # allowed on top of executor.wait, if the cluster has capacity
_SLOW_START_SECONDS = 30.0


def fitting_hosts(settings: ExecutorSettings) -> dict[str, Host]:
    import ray

    hosts = {}
    for node in ray.nodes():
        if node["Alive"] and _fits(settings, has := node["Resources"]):
            memory = settings.memory_per_trial
            slots = min(
                has["CPU"] / settings.cpus_per_trial, has["memory"] / memory if memory else 1e9
            )
            name = f"{node['NodeManagerHostname']} ({node['NodeManagerAddress']})"
            hosts[node["NodeID"]] = Host(name, has["CPU"], floor(slots))
    return hosts


def on_host(host: str) -> dict[str, Any]:
    return {"label_selector": {_NODE_LABEL: host}}


def away_from(hosts: Collection[str]) -> dict[str, Any]:
    """Give a task's options. Hosts that join later may take it."""
    return {"label_selector": {_NODE_LABEL: f"!in({','.join(sorted(hosts))})"}} if hosts else {}


def wait_for_capacity(
    settings: ExecutorSettings, hosts: Hosts, notify: Callable[[str], None]
) -> None:
    """Run a probe task of a trial's size, with a timeout: Ray would queue it for ever, silently.

    A task, unlike a look at the free CPUs, takes its turn in the queue and wakes an autoscaler.
    """
    import ray

    def installed_version() -> tuple[str, str | None]:  # nested, to be pickled by value
        host = import_module("ray").get_runtime_context().get_node_id()
        try:
            return host, str(import_module("gyrelab").__version__)
        except ImportError:
            return host, None

    task = ray.remote(num_cpus=settings.cpus_per_trial, memory=settings.memory_per_trial)
    while True:
        probe = task(installed_version).options(**away_from(hosts.excluded)).remote()
        _await(probe, settings, notify)
        try:
            host, version = ray.get(probe)
        except ray.exceptions.RayError as error:
            raise GyrelabError(f"the cluster cannot start a worker: {error}") from error
        if version == __version__:
            return
        theirs = f"gyrelab {version}" if version else "no gyrelab"
        mismatch = f"has {theirs}, and this is gyrelab {__version__}"
        hosts.alive = fitting_hosts(settings)
        hosts.exclude(host, f"it {mismatch}")
        if host not in hosts.excluded:
            raise GyrelabError(
                f"a worker of the cluster {mismatch}: install the same version on every node"
            )


def has_capacity(settings: ExecutorSettings) -> bool:
    return any(_fits(settings, free) for free in ray_private.free_resources())


def trial_needs(settings: ExecutorSettings) -> str:
    memory = settings.memory_per_trial
    return f"{settings.cpus_per_trial:g} CPU" + (f" and {memory / 1e9:g} GB" if memory else "")


def _await(probe: Any, settings: ExecutorSettings, notify: Callable[[str], None]) -> None:
    import ray

    need, had_capacity = trial_needs(settings), has_capacity(settings)
    started, warned = time.monotonic(), False
    while not ray.wait([probe], timeout=0.5)[0]:
        waited = time.monotonic() - started
        if waited > settings.wait + (_WORKER_START_SECONDS if had_capacity else 0):
            ray.cancel(probe, force=True)
            raise GyrelabError(
                f"the cluster had no free CPU for {waited:.0f} s: a trial needs {need}, and "
                f"{_why_no_capacity(settings)}. Add workers, or raise executor.wait"
            )
        if not warned and (not had_capacity or waited > _SLOW_START_SECONDS):
            notify(
                f"The cluster has no free CPU: a trial needs {need}, and "
                f"{_why_no_capacity(settings)}. Waiting up to {settings.wait:g} s (executor.wait)."
            )
            warned = True


def _fits(settings: ExecutorSettings, resources: dict[str, float]) -> bool:
    enough_memory = resources.get("memory", 0) >= (settings.memory_per_trial or 0)
    return enough_memory and resources.get("CPU", 0) >= settings.cpus_per_trial


def _why_no_capacity(settings: ExecutorSettings) -> str:
    return "the nodes are busy" if fitting_hosts(settings) else "no node has that much"
