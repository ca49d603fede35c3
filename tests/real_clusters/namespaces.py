"""Makes a small network of machines out of Linux namespaces, on which a real queue can run.

Each machine has its own name, address, processes and /etc/hosts. All share the host's files, as the
nodes of a cluster share theirs. No interface leads to the host, so no traffic can leave.
"""

import os
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest

from tests.helpers import SCANLAB

ROOT = Path(__file__).parents[2]
DROP_EVERYTHING = """
table inet cut {
    chain incoming { type filter hook input priority 0; iifname "eth0" drop; }
    chain outgoing { type filter hook output priority 0; oifname "eth0" drop; }
}
"""


def install(*packages):
    """Install those Debian packages that are missing, without starting their daemons."""
    if shutil.which("apt-get") is None or os.geteuid() != 0:
        pytest.skip("needs Debian and root")
    query = ["dpkg-query", "--show", "--showformat=${db:Status-Status} ", *packages]
    states = subprocess.run(query, capture_output=True, text=True).stdout.split()
    if states == ["installed"] * len(packages):
        return
    apt = ["apt-get", "-qq", "-o", "DPkg::Lock::Timeout=600"]
    environment = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
    with ExitStack() as stack:
        policy = Path("/usr/sbin/policy-rc.d")
        # A policy that the machine already has is its owner's choice, and is left alone.
        if not policy.exists():
            policy.write_text("#!/bin/sh\nexit 101\n")
            stack.callback(policy.unlink)
            policy.chmod(0o755)
        subprocess.run([*apt, "update"], check=True)
        line = [*apt, "install", "-y", "--no-install-recommends", *packages]
        subprocess.run(line, env=environment, check=True)


class Machine:
    """A set of namespaces, in which commands can be run."""

    def __init__(self, name, address, folder, environment):
        self.name, self.address, self.folder = name, address, folder
        self.environment = environment
        self._started = []
        # The machine's first process waits for input that never comes. When it ends, as it does
        # if the tests are killed, Linux ends every other process of the machine.
        boot = 'hostname "$0" && mount --bind "$1" /etc/hosts && echo up && read'
        namespaces = ["--net", "--uts", "--ipc", "--mount", "--pid", "--mount-proc"]
        self._holder = psutil.Popen(
            ["unshare", *namespaces, "--kill-child", "bash", "-c", boot, name, folder / "hosts"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        assert self._holder.stdout.readline() == "up\n", "the namespaces could not be made"
        (first,) = self._holder.children()
        self.pid = first.pid
        self.run("ip", "link", "set", "lo", "up")

    def _inside(self, command, cwd):
        enter = ["nsenter", f"--target={self.pid}", "--net", "--uts", "--ipc", "--mount", "--pid"]
        return [*enter, "env", f"--chdir={cwd or self.folder}", *map(str, command)]

    def run(self, *command, cwd=None, check=True, input=""):
        """Run a command to its end, and return the completed process."""
        done = subprocess.run(
            self._inside(command, cwd),
            env=self.environment,
            input=input,
            capture_output=True,
            text=True,
            timeout=600,
        )
        if check:
            assert done.returncode == 0, done.stdout + done.stderr
        return done

    def scanlab(self, *arguments, cwd):
        """Run scanlab to its end, whatever its exit code."""
        return self.run(*SCANLAB, *arguments, cwd=cwd, check=False)

    def start(self, *command, log, cwd=None):
        """Start a command that writes to the file `log`, and return its process."""
        with Path(log).open("w") as file:
            process = subprocess.Popen(
                self._inside(command, cwd),
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
            )
        self._started.append(process)
        return process

    def start_daemon(self, *command):
        """Start a server, whose log is named after it and the machine."""
        return self.start(*command, log=self.folder / f"{self.name}-{command[0]}.log")

    def open_ports(self):
        """Return the TCP ports that other machines can reach."""
        lines = self.run("ss", "--no-header", "--listening", "--tcp", "--numeric").stdout
        addresses = [line.split()[3].rpartition(":") for line in lines.splitlines()]
        return {int(port) for host, _, port in addresses if host != "127.0.0.1"}

    def cut_off(self):
        """Drop all that the machine sends or is sent, while its processes go on."""
        self.run("nft", "--file", "-", input=DROP_EVERYTHING)

    def kill(self):
        """End all its processes at once, with no word to any other machine."""
        # Otherwise Linux would close their connections, which a machine that dies cannot do.
        self.run("ip", "link", "set", "eth0", "down")
        self.close()

    def close(self):
        self._holder.stdin.close()
        self._holder.stdout.close()
        for process in [self._holder, *self._started]:
            process.wait(60)


@contextmanager
def network(folder, nodes, environment):
    """Give a machine named "login", which holds the bridge, and a machine for each of `nodes`."""
    install("iproute2", "nftables")
    addresses = {name: f"10.0.0.{i}" for i, name in enumerate(["login", *nodes], start=1)}
    lines = [f"{address} {name}\n" for name, address in addresses.items()]
    (folder / "hosts").write_text("127.0.0.1 localhost\n" + "".join(lines))
    # Workers that are killed leave their scratch files behind, so these are kept in the folder.
    environment = os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": str(folder)} | environment
    with ExitStack() as stack:
        machines = []
        for name, address in addresses.items():
            machines.append(Machine(name, address, folder, environment))
            stack.callback(machines[-1].close)
        login, *others = machines
        login.run("ip", "link", "add", "eth0", "type", "bridge")
        for node in others:
            # This `ip` must see the node's process, so it enters only the login's network.
            add = ["ip", "link", "add", node.name, "type", "veth"]
            peer = ["peer", "name", "eth0", "netns", str(node.pid)]
            subprocess.run(["nsenter", f"--target={login.pid}", "--net", *add, *peer], check=True)
            login.run("ip", "link", "set", node.name, "master", "eth0", "up")
        for number, machine in enumerate(machines, start=1):
            # Left to itself, a bridge changes its hardware address when a node leaves it.
            machine.run("ip", "link", "set", "eth0", "address", f"02:00:00:00:00:{number:02x}")
            machine.run("ip", "address", "add", f"{machine.address}/24", "dev", "eth0")
            machine.run("ip", "link", "set", "eth0", "up")
        yield machines
