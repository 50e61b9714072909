"""Tell a host's fault from a trial's, and exclude hosts that are at fault.

A failure is blamed on a host once the same work has succeeded on another.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

from gyrelab.base.wording import counted

_FAULTS_TO_EXCLUDE = 3
_FAULTS_TO_EXCLUDE_IF_PROVEN = 20  # failures by chance seldom come that often in a row
_SUSPICIOUS_FAILURES = 3


class Host(NamedTuple):
    name: str
    cpus: float
    slots: int


class Hosts:
    """Hosts are known by the ids of their Ray nodes, so one that rejoins starts afresh."""

    def __init__(self, notify: Callable[[str], None]):
        self._notify = notify
        self.alive: dict[str, Host] = {}  # those on which a trial fits
        self.excluded: frozenset[str] = frozenset()
        self._succeeded: dict[str, set[str]] = defaultdict(set)  # hosts, by cell
        self._failed: dict[tuple[str, Hashable], set[str]] = defaultdict(set)  # by cell and fault
        self._faults: Counter[str] = Counter()
        self._failures_in_a_row: Counter[str] = Counter()

    @property
    def usable(self) -> set[str]:
        return self.alive.keys() - self.excluded

    def record_success(self, host: str, cell: str, failures: Mapping[str, str]) -> None:
        """Note a success. `failures` has what went wrong with the same work, by host."""
        self._succeeded[cell].add(host)
        self._faults[host] = self._failures_in_a_row[host] = 0
        for other, cause in failures.items():
            if other != host and other in self.alive:
                self._faults[other] += 1
                is_proven = other in self._succeeded[cell]
                threshold = _FAULTS_TO_EXCLUDE_IF_PROVEN if is_proven else _FAULTS_TO_EXCLUDE
                if self._faults[other] >= threshold:
                    count = counted(self._faults[other], "task")
                    self.exclude(
                        other, f"{count} in a row failed there and not elsewhere, with {cause}"
                    )

    def record_failure(self, host: str, cell: str, fault: Hashable) -> None:
        self._failed[cell, fault].add(host)
        self._failures_in_a_row[host] += 1

    def is_trusted(self, host: str, cell: str) -> bool:
        return (
            host in self._succeeded[cell] and self._failures_in_a_row[host] < _SUSPICIOUS_FAILURES
        )

    def retry_hosts(self, cell: str, fault: Hashable, tried: list[str]) -> set[str]:
        """Give the hosts on which to retry a failure. With none, it is final."""
        proven = self._succeeded[cell] - self.excluded
        if proven.intersection(tried[1:]):
            return set()
        others = self.alive.keys() - set(tried)
        untested = others - self._failed[cell, fault]
        # A host that lacks one problem's module may be the only one to have another's.
        last_resort = set() if proven else untested | (others & self._succeeded[cell])
        # Any host is worth one attempt: it may have failed alike on other work alone.
        any_other = others - self.excluded if len(tried) == 1 else set()
        return others & proven or untested - self.excluded or last_resort or any_other

    def most_reliable(self, cell: str, hosts: list[str]) -> str:
        """Choose the host whose error to report."""

        def reliability(host: str) -> tuple[bool, bool, int]:
            is_proven = host in self._succeeded[cell]
            return is_proven, host not in self.excluded, -self._failures_in_a_row[host]

        return max(hosts, key=reliability)

    def retry_hosts_after_crash(self, cell: str, tried: list[str]) -> set[str]:
        """Give the hosts to prefer for a trial whose worker was lost, if any."""
        others = self.usable - set(tried)
        return others & self._succeeded[cell] or others

    def exclude(self, host: str, reason: str) -> None:
        if host in self.usable and len(self.usable) > 1:
            self.excluded |= {host}
            self._notify(f"Host {self.alive[host].name} gets no more trials: {reason}")
