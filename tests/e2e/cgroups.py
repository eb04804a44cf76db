"""What this host's cgroups offer, found without Ambit's help."""

import os
from pathlib import Path

TOP = Path("/sys/fs/cgroup")
UNIFIED = (TOP / "cgroup.controllers").exists()


def folder_of(controller, pid="self"):
    for line in Path(f"/proc/{pid}/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if (not controllers) if UNIFIED else controller in controllers.split(","):
            return TOP / controllers / path[1:]
    return None


def offered(controller, uid):
    """The mechanism that `uid` gets from the cgroup that the tests run in, or None."""
    own = folder_of(controller)
    if not own or not own.is_dir() or os.statvfs(own).f_flag & os.ST_RDONLY:
        return None
    if not UNIFIED:
        return "cgroup1" if uid in (0, own.stat().st_uid) else None
    if uid == 0:
        usable, parent = own == TOP and not (own / "cgroup.type").exists(), own
        if Path("/run/systemd/system").exists() and own.suffix != ".service":
            usable, parent = True, TOP
    else:
        usable, parent = own != TOP and own.parent.stat().st_uid == uid, own.parent
    return "cgroup2" if usable and controller in (parent / "cgroup.controllers").read_text().split() else None


def children(folder):
    return [path for path in folder.iterdir() if path.is_dir()]


def remove(folder):
    """Kills what is in a version 2 cgroup that a test made. Returns whether it is gone yet."""
    (folder / "cgroup.kill").write_text("1")
    try:
        for path, _, _ in os.walk(folder, topdown=False):
            os.rmdir(path)
    except OSError:
        return False
    return True
