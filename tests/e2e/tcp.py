"""What the TCP tests share: a server that says whom it sees, and short ways to use sockets inside."""

import subprocess
import textwrap

from confined import flags

SILENT = "10.77.0.9"

SERVER = """
import socket, sys
log = open(sys.argv[3], "a", buffering=1)
family = socket.AF_INET6 if ":" in sys.argv[1] else socket.AF_INET
server = socket.create_server(
    (sys.argv[1], int(sys.argv[2])), family=family, backlog=4096, dualstack_ipv6=sys.argv[1] == "::")
while True:
    client, peer = server.accept()
    try:
        here, there = (name[0].removeprefix("::ffff:") for name in (client.getsockname(), peer))
        print(here, file=log)
        client.recv(4096)
        client.sendall(f"HTTP/1.0 200 OK\\r\\n\\r\\n{there}>{here}\\n".encode())
    except OSError:
        pass
    client.close()
"""

PRELUDE = """
import ctypes, errno, os, select, signal, struct, sys, threading, time
from socket import *
libc = ctypes.CDLL(None, use_errno=True)

def outcome(function, *args):
    try:
        result = function(*args)
    except gaierror:
        return "unknown"
    except OSError as error:
        return errno.errorcode[error.errno]
    return result if isinstance(result, str) else "ok"

def raw(function, *args):
    return "ok" if function(*args) >= 0 else errno.errorcode[ctypes.get_errno()]

def packed(host, port):
    return struct.pack("=H", AF_INET) + struct.pack("!H", port) + inet_aton(host) + bytes(8)

def tcp(host=""):
    return socket(AF_INET6 if ":" in host else AF_INET)

def ask(client):
    client.sendall(b"GET / HTTP/1.0\\r\\n\\r\\n")
    return client.makefile().read().split()[-1]

def get(host, port):
    return outcome(lambda: ask(create_connection((host, port))))

def listener(host, port):
    server = tcp(host)
    server.bind((host, port))
    server.listen()
    return server

def pause():
    print("ready", flush=True)
    input()
"""


class Server:
    """Answers each request with CLIENT>SERVER, the two addresses as it sees them."""

    def __init__(self, ambit, machine, port=80, address="::"):
        self.log = ambit.write(ambit.base / f"server-{machine.holder.pid}-{address}-{port}.log")
        self.log.chmod(0o666)
        machine.start("/usr/bin/python3", "-ISc", SERVER, address, port, self.log)
        machine.wait_for_port(port)

    def reached(self):
        """The address at which each connection so far arrived."""
        return self.log.read_text().split()


def add_silent_address(network):
    """Packets for SILENT go down the wire to a card that is not there."""
    network.host.sh(f"ip neighbour add {SILENT} lladdr 02:00:00:00:00:09 dev wire")


def python(code):
    return ["/usr/bin/python3", "-ISuc", PRELUDE + textwrap.dedent(code)]


def inside(ambit, code, *allow, deny=(), options=()):
    """Runs Python code under rules. The result's `words` are what it printed."""
    done = ambit("run", *options, *flags(allow, deny), "--", *python(code))
    done.words = done.stdout.split()
    return done


def waiting(ambit, code, *allow, deny=()):
    """Starts Python code under rules, and returns once it has called pause()."""
    process = ambit.start("run", *flags(allow, deny), "--", *python(code), stdin=subprocess.PIPE)
    assert process.stdout.readline() == "ready\n", process.stderr.read()
    return process


def finish(process):
    out, err = process.communicate("\n", timeout=30)
    assert process.returncode == 0, err
    return out.split(), err


def fetch(machine, host, port):
    """The body of a page, or "failed"."""
    host = f"[{host}]" if ":" in host else host
    return machine.sh(f"curl -q -s --noproxy '*' -m 20 http://{host}:{port}/ || echo failed").strip()


def listening(machine):
    return sorted(line.split()[3] for line in machine.sh("ss -Hltn").splitlines())
