"""Writes, copies and removes trees of files."""

import os
import platform
import stat
import struct

# The ELF machine number, and the instructions for exit(0).
MACHINES = {"x86_64": (62, "31ffb83c0000000f05"), "aarch64": (183, "000080d2a80b80d2010000d4")}
FOLDER, FILE, PROGRAM, LINK = stat.S_IFDIR | 0o755, stat.S_IFREG | 0o644, stat.S_IFREG | 0o755, stat.S_IFLNK


def smallest_program():
    """A static executable that is cheap to write out many times."""
    machine, code = MACHINES[platform.machine()]
    address, start, size = 0x400000, 64 + 56, 64 + 56 + len(code) // 2
    header = struct.pack("<HHIQQQIHHHHHH", 2, machine, 1, address + start, 64, 0, 0, 64, 56, 1, 0, 0, 0)
    segment = struct.pack("<IIQQQQQQ", 1, 5, 0, address, address, size, size, 0x10000)
    return b"\x7fELF\2\1\1".ljust(16, b"\0") + header + segment + bytes.fromhex(code)


def walk(path):
    """Each path at or beneath `path` with its status, a folder before what is in it."""
    status = os.lstat(path)
    yield path, status
    if stat.S_ISDIR(status.st_mode):
        for name in os.listdir(path):
            yield from walk(f"{path}/{name}")


def write(path, mode, content, uid):
    if stat.S_ISLNK(mode):
        os.symlink(content, path)
    elif stat.S_ISDIR(mode):
        os.mkdir(path, stat.S_IMODE(mode))
    else:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, stat.S_IMODE(mode)), "wb") as file:
            file.write(content)
    if uid != os.geteuid():
        os.lchown(path, uid, uid)


def read(path, mode):
    if not stat.S_ISREG(mode):
        return os.readlink(path) if stat.S_ISLNK(mode) else None
    with open(path, "rb") as file:
        return file.read()


def snapshot(top):
    """The first three arguments of write(), for all of a tree."""
    return [(path, status.st_mode, read(path, status.st_mode)) for path, status in walk(top)]
