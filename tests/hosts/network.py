"""Several hosts on this machine, each with its own network, processes, name, /tmp and home.

Their bridge lies in a network namespace of its own, so no packet can leave. Each namespace is held
by a process that reads a pipe from pytest, so all of them end even if pytest is killed.
"""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import psutil

from support.held_study import Running
from support.services import PATH, TIMEOUT, TOP, write_script

NAMES = "laptop", "mlflow", "head", "w1", "w2"
ADDRESSES = {name: f"10.77.0.{number}" for number, name in enumerate(NAMES, 2)}
_UNSHARE = ["unshare", "--net", "--uts", "--ipc", "--mount-proc", "--pid", "--fork", "--kill-child"]
# The shell stays, to collect orphans as an init does.
_HOLD = "echo up; cat > /dev/null; exit"


def why_no_hosts():
    if sys.platform != "linux":
        return "namespaces need Linux"
    if os.geteuid() != 0:
        return "namespaces need root"
    if missing := [name for name in ("ip", "nsenter", "unshare") if not shutil.which(name)]:
        return f"{missing[0]} is missing: install iproute2 and util-linux"
    links = "ip link add br0 type bridge && ip link add v0 type veth peer name v1"
    tried = subprocess.run([*_UNSHARE, "sh", "-c", links], capture_output=True, text=True)
    return f"namespaces cannot be made: {tried.stderr.strip()}" if tried.returncode else None


class _Namespaces:
    def __init__(self, *steps):
        self._holder = subprocess.Popen(
            [*_UNSHARE, "sh", "-ec", "\n".join([*steps, _HOLD])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        assert self._holder.stdout.readline() == b"up\n", f"one of these failed: {steps}"
        (self.init,) = psutil.Process(self._holder.pid).children()

    def ip(self, words):
        subprocess.run(["nsenter", f"-t{self.init.pid}", "-n", "ip", *words.split()], check=True)

    def close(self):
        """The kernel kills every process of a namespace whose first one ends."""
        if self._holder.returncode is None:
            self._holder.communicate(timeout=TIMEOUT)


class Network:
    def __init__(self, folder):
        self.folder, self.hosts = folder, {}
        (folder / "shared").mkdir()
        lines = [f"{address} {name}\n" for name, address in ADDRESSES.items()]
        (folder / "hosts").write_text("".join(["127.0.0.1 localhost\n", *lines]))
        self.switch = _Namespaces("ip link add br0 up type bridge")

    def add(self, name):
        self.hosts[name] = Host(self, name)
        self.hosts[name].power_on()
        return self.hosts[name]

    def close(self):
        for host in self.hosts.values():
            host.power_off()
        self.switch.close()


class Host:
    """`disk` is what it sees as /tmp. All hosts see the network's folder `shared` in it."""

    def __init__(self, network, name):
        self.name, self.address, self.disk = name, ADDRESSES[name], network.folder / name
        self.commands, self.is_on = [], False
        self._network, self._boots = network, 0

    def power_on(self):
        self._prepare_disk()
        folder = self._network.folder
        # Its own /tmp must not hide a checkout or a Python that lies in the machine's.
        needed = {p for top in (TOP, sys.prefix, sys.base_prefix) for p in _both_paths(top)}
        binds = {path: path for path in sorted(needed) if path.is_relative_to("/tmp")}
        binds[Path("/tmp/shared")] = folder / "shared"
        steps = []
        for place, source in binds.items():
            target = self.disk / place.relative_to("/tmp")
            steps += [("mkdir", "-p", target), ("mount", "--bind", source, target)]
        steps += [
            ("hostname", self.name),
            ("mount", "--bind", folder / "hosts", "/etc/hosts"),
            ("mount", "-t", "tmpfs", "shm", "/dev/shm"),
            ("mount", "--rbind", self.disk, "/tmp"),
        ]
        self._spaces = _Namespaces(*(shlex.join(map(str, step)) for step in steps))
        self.is_on, self._boots = True, self._boots + 1
        self._port = f"{self.name}-{self._boots}"  # the kernel is slow to free the last one's name
        # One hardware address for life, or its neighbours would go on sending to the old one.
        card = f"eth0 address 02:00:00:00:00:{NAMES.index(self.name):02}"
        peer = f"peer name {card} netns {self._spaces.init.pid}"
        self._network.switch.ip(f"link add {self._port} up master br0 type veth {peer}")
        for words in ("link set lo up", f"addr add {self.address}/24 dev eth0", "link set eth0 up"):
            self._spaces.ip(words)

    def power_off(self):
        if self.is_on:
            self.is_on = False
            self._network.switch.ip(f"link del {self._port}")  # first, so that nobody is told
            self._spaces.close()
            for command in self.commands:
                command.finish()

    def replace(self):
        """Put a new machine, with an empty disk, in this one's place."""
        self.power_off()
        shutil.rmtree(self.disk)
        self.power_on()

    def cut_link(self):
        """Packets vanish, and neither end sees its cable pulled."""
        self._network.switch.ip(f"link set {self._port} nomaster")

    def mend_link(self):
        self._network.switch.ip(f"link set {self._port} master br0")

    def processes(self):
        """List all that run on it, but for its init."""
        own, found = _pid_namespace(self._spaces.init), []
        idle = [self._spaces.init, *(p for p in self._spaces.init.children() if _is(p, "cat"))]
        for process in psutil.process_iter(["name", "cmdline", "status"]):
            if _pid_namespace(process) == own and process.info["status"] != psutil.STATUS_ZOMBIE:
                found.append(process)
        return [process for process in found if process not in idle]

    def start(self, *words, cwd="/tmp", env=None):
        enter = ["nsenter", f"-t{self._spaces.init.pid}", "-n", "-u", "-i", "-m", "-p"]
        process = subprocess.Popen(
            [*enter, "env", f"--chdir={cwd}", *map(str, words)],
            env=_environment() | (env or {}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
        )
        self.commands.append(Running(process))
        return self.commands[-1]

    def run(self, *words, **options):
        return self.start(*words, **options).finish()

    def _prepare_disk(self):
        for folder in ("bin", "home", "site"):
            (self.disk / folder).mkdir(parents=True, exist_ok=True)
        self.disk.chmod(0o1777)
        # Whatever starts Ray here, it does not ask cloud metadata services where it runs.
        (self.disk / "home/ray_bootstrap_config.yaml").write_text("{}\n")
        ray = [sys.executable, "-P", str(Path(__file__).with_name("host_ray.py")), self.address]
        write_script(self.disk / "bin/ray", f'exec {shlex.join(ray)} "$@"')


def _environment():
    """Pass on little, so that no proxy, token or address of the developer's gets in."""
    passed = "PYTHONDONTWRITEBYTECODE", "LD_LIBRARY_PATH", "OPENBLAS_CORETYPE"
    libraries = filter(None, [os.environ.get("PYTHONPATH"), "/tmp/site"])  # the host's own
    return {name: os.environ[name] for name in passed if name in os.environ} | {
        "PATH": f"/tmp/bin:{PATH}",
        "PYTHONPATH": os.pathsep.join(libraries),
        "HOME": "/tmp/home",
        "LANG": "C.UTF-8",
        "PYTHONUNBUFFERED": "1",
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "none",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # see host_ray.py
    }


def _both_paths(path):
    return Path(path), Path(path).resolve()


def _is(process, name):
    try:
        return process.name() == name
    except psutil.Error:
        return False


def _pid_namespace(process):
    try:
        return Path(f"/proc/{process.pid}/ns/pid").readlink()
    except OSError:
        return None
