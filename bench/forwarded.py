"""usage: forwarded.py pasta|slirp4netns PORT COMMAND...

Runs COMMAND in a network namespace that the named program connects to this one. Unless PORT is 0, it is
forwarded inward.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def forwarder(way: str, port: int, pid: int, folder: str) -> list[str]:
    if way == "pasta":
        ports = ["-t", str(port or "none"), "-u", "none", "-T", "none", "-U", "none"]
        return ["pasta", "--foreground", "--quiet", "--config-net", "-4", "--runas", "0", *ports, str(pid)]
    return ["slirp4netns", "--configure", "--mtu=65520", f"--api-socket={folder}/api", str(pid), "tap0"]


def main() -> int:
    way, port, command = sys.argv[1], int(sys.argv[2]), sys.argv[3:]
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    gate = ["unshare", "--map-root-user", "--net", "sh", "-c", 'read go && exec "$@"', "sh"]
    with tempfile.TemporaryDirectory() as folder, subprocess.Popen(
        [*gate, *command], stdin=subprocess.PIPE
    ) as inner:
        while os.readlink(f"/proc/{inner.pid}/ns/net") == os.readlink("/proc/self/ns/net"):
            time.sleep(0.01)
        time.sleep(0.05)  # for its id maps
        with subprocess.Popen(forwarder(way, port, inner.pid, folder), stdout=subprocess.DEVNULL) as outer:
            try:
                while (
                    outer.poll() is None
                    and "\t00000000\t" not in Path(f"/proc/{inner.pid}/net/route").read_text()
                ):
                    time.sleep(0.01)
                time.sleep(0.1)
                if way == "slirp4netns" and port:
                    with socket.socket(socket.AF_UNIX) as api:
                        api.connect(f"{folder}/api")
                        forward = {"proto": "tcp", "host_port": port, "guest_port": port}
                        api.sendall(json.dumps({"execute": "add_hostfwd", "arguments": forward}).encode())
                        api.recv(1024)
                inner.communicate(b"\n" if outer.poll() is None else b"")
                return inner.returncode
            finally:
                inner.terminate()
                outer.terminate()


if __name__ == "__main__":
    sys.exit(main())
