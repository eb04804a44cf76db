"""A small network of the test's own: a host that Ambit runs on, and a remote machine, joined by a veth pair.

Neither has a route to anywhere else. The host has its own /etc/resolv.conf and /etc/hosts.
"""

import os
import subprocess

import pytest
from harness import host_lacks, wait_until

HOST, REMOTE, REMOTE_OTHER = "10.77.0.1", "10.77.0.2", "10.77.0.3"
HOST6, REMOTE6 = "fd77::1", "fd77::2"
REMOTE_PUBLIC = "203.0.113.2"  # a documentation address, which Ambit counts as public


class Machine:
    """Network and mount namespaces, held open by a process that ends with the test."""

    def __init__(self):
        command = ["unshare", "--net", "--mount", "sh", "-c", "echo; exec cat"]
        self.holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self.holder.stdout.readline()
        self.enter = ["nsenter", f"--target={self.holder.pid}", "--net", "--mount", "--wd=."]
        self.started = []
        self.sh("ip link set lo up")

    def sh(self, script):
        """Runs a script there as root, and returns its output."""
        done = subprocess.run([*self.enter, "sh", "-ec", script], capture_output=True, text=True, timeout=30)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def start(self, *command, port=None, **options):
        """Starts a server there as root, and waits until something has bound `port`."""
        self.started.append(subprocess.Popen([*self.enter, *map(str, command)], **options))
        if port:
            self.wait_for_port(port)
        return self.started[-1]

    def wait_for_port(self, port):
        wait_until(lambda: self.sh(f"ss -Hltun sport = :{port}"), 30)

    def close(self):
        for process in [*self.started, self.holder]:
            with process:
                process.terminate()


class Network:
    def __init__(self, ambit):
        self.host, self.remote = Machine(), Machine()
        self.resolv_conf = ambit.write(ambit.base / "resolv.conf", f"nameserver {REMOTE}\n")
        self.hosts = ambit.write(ambit.base / "hosts", "127.0.0.1 localhost\n::1 localhost\n")
        self.host.sh(
            f"""ip link add wire type veth peer name wire netns {self.remote.holder.pid}
            ip addr add {HOST}/24 dev wire; ip addr add {HOST6}/64 dev wire nodad; ip link set wire up
            ip route add {REMOTE_PUBLIC} dev wire
            mount --bind {self.resolv_conf} /etc/resolv.conf; mount --bind {self.hosts} /etc/hosts"""
        )
        self.remote.sh(
            f"""for address in {REMOTE}/24 {REMOTE_OTHER}/24 {REMOTE_PUBLIC}
            do ip addr add $address dev wire; done
            ip addr add {REMOTE6}/64 dev wire nodad; ip link set wire up"""
        )
        ambit.machine = self.host.enter


@pytest.fixture
def network(ambit):
    """From here on, whatever `ambit` runs is on `network.host`."""
    if os.geteuid() != 0:
        host_lacks("root privileges, to make network namespaces")
    made = Network(ambit)
    yield made
    ambit.stop_all()
    made.host.close()
    made.remote.close()
