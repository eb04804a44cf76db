"""Command prefixes that take a feature from one process tree, and leave the machine as it is."""

import errno
import platform
import struct

NUMBERS = {"pidfd_open": 434, "pidfd_getfd": 438, "landlock_create_ruleset": 444} | {
    "x86_64": {"socket": 41, "ptrace": 101, "process_vm_readv": 310, "kcmp": 312, "seccomp": 317},
    "aarch64": {"socket": 198, "ptrace": 117, "process_vm_readv": 270, "kcmp": 272, "seccomp": 277},
}[platform.machine()]
KILL = None

LOADER = """
import ctypes, os, struct, sys
code = ctypes.create_string_buffer(bytes.fromhex(sys.argv[1]))
program = struct.pack("HP", len(code) // 8, ctypes.addressof(code))
prctl, word = ctypes.CDLL(None).prctl, ctypes.c_ulong
assert prctl(38, word(1), word(0), word(0), word(0)) == 0  # PR_SET_NO_NEW_PRIVS
assert prctl(22, word(2), program) == 0  # PR_SET_SECCOMP, with a filter
os.execvp(sys.argv[2], sys.argv[2:])
"""


def without_call(name, error=errno.EPERM, third_argument=None):
    """A seccomp filter fails that call, or only its uses with that argument."""
    load, equals, answer = 0x20, 0x15, 0x06
    narrowing = [] if third_argument is None else [(load, 0, 0, 32), (equals, 0, 1, third_argument)]
    code = [
        (load, 0, 0, 0),
        (equals, 0, len(narrowing) + 1, NUMBERS[name]),
        *narrowing,
        (answer, 0, 0, 0x80000000 if error is KILL else 0x50000 | error),
        (answer, 0, 0, 0x7FFF0000),
    ]
    return ["/usr/bin/python3", "-ISc", LOADER, b"".join(struct.pack("HBBI", *op) for op in code).hex()]


def after(setup):
    """Runs a script first, as the root of new user and mount namespaces."""
    return ["unshare", "--user", "--map-root-user", "--mount", "sh", "-ec", f'{setup}; exec "$@"', "sh"]


def kernel_setting(name, value):
    """A script that puts a plain file where the setting would be, whether or not this kernel has it."""
    path = f"/proc/sys/kernel/{name}"
    return f"mount -t tmpfs none /proc/sys/kernel; mkdir -p $(dirname {path}); echo {value} >{path}"
