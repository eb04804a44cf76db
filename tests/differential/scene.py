"""Puts a case on disk, and runs ambit on it."""

import json
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import disk
from cases import CASE, GUEST_TOPS, HOME, LINK_NAMES, MARK, MISSING, NAMES, NEW, PROBE, PROJECT, SHELL, STOCK
from cases import WORK, moved, within
from sight import AREA_OBJECT, PAYLOAD_OBJECT, STATE_OBJECT, Sight

UNPRIVILEGED_UID = 54321
SANITIZER_STATUS = 99
ASKED = 3
REFUSALS = [1, 125, 126, 127]
NAME = "subject"
PROGRAM = disk.smallest_program()


@dataclass(frozen=True)
class Setup:
    programs: str  # the folder with ambit and the probe
    scratch: dict  # a folder in each place
    stores: str  # a folder for state folders
    keep: bool = False


class Crash(Exception):
    """Ambit or the probe ended in a way that no case should cause."""


@dataclass
class Outcome:
    asked: bool = False
    sight: Sight = None  # if the probe ran
    message: str = ""


def identity(status):
    return status.st_dev, status.st_ino


class Scene:
    """Takes and returns paths as the case has them, so only this class knows where the scratch folder is."""

    def __init__(self, setup, case):
        self.setup, self.case = setup, case
        self.uid = UNPRIVILEGED_UID if os.geteuid() == 0 and not case.as_root else os.geteuid()
        self.folder = f"{setup.scratch[case.place]}/{os.getpid()}"
        self.top = f"{self.folder}/case"
        self.store = f"{setup.stores}/store-{os.getpid()}"
        self.target = NAME if case.form == "capsule" else PROJECT
        self.saved_store = []

    def __enter__(self):
        self.write(self.folder, disk.FOLDER)
        self.write(self.store, disk.FOLDER & ~0o077)
        self.write_tree(CASE, self.top)
        self.write_manifest(PROJECT, self.case.version, "1.0.0")
        self.objects = {identity(status): self.in_case(path) for path, status in disk.walk(self.top)}
        self.objects[identity(os.stat(SHELL))] = SHELL
        self.orders = self.standing_orders()
        return self

    def __exit__(self, *_):
        if not self.setup.keep:
            shutil.rmtree(self.folder)
            shutil.rmtree(self.store)

    def on_disk(self, text):
        return text.replace(CASE, self.top)

    def in_case(self, text):
        return text.replace(self.top, CASE)

    def write(self, path, mode, content=None):
        disk.write(self.on_disk(path), mode, content, self.uid)

    def write_tree(self, source, destination):
        for path, entry in self.case.tree.items():
            if not within(path, source):
                continue
            path, text = moved(path, source, destination), self.on_disk(entry.text)
            forms = {
                "folder": (disk.FOLDER, None),
                "file": (disk.FILE, b"data\n"),
                "program": (disk.PROGRAM, PROGRAM),
                "script": (disk.PROGRAM, f"#!{text}\n".encode()),
                "link": (disk.LINK, text),
            }
            self.write(path, *forms[entry.kind])
            if entry.kind == "folder":
                self.write(f"{path}/{MARK}", disk.PROGRAM, PROGRAM)
        probe = Path(self.setup.programs, PROBE).read_bytes()
        self.write(moved(f"{PROJECT}/{PROBE}", source, destination), disk.PROGRAM, probe)

    def write_manifest(self, folder, version, number):
        assert all(within(rule.path, CASE) for rule in version.rules if rule.is_grant)
        allow, deny = (json.dumps([str(r) for r in version.rules if r.deny == d]) for d in [False, True])
        text = (
            f'[capsule]\nname = "{NAME}"\nversion = "{number}"\n'
            f'[entry]\ncmd = "{PROBE}"\nargs = ["walk"]\nroot = "{version.root}"\n'
            f"[authority]\nallow = {allow}\ndeny = {deny}\n"
        )
        self.write(f"{folder}/ambit.toml", disk.FILE, self.on_disk(text).encode())

    def standing_orders(self):
        """The part of the probe's input that is the same for each run."""
        names = [*NAMES, *LINK_NAMES, MARK, MISSING, NEW, PROBE, "ambit.toml", ".write-only", *"12345678"]
        for path in [self.top, *GUEST_TOPS, *self.case.tree]:
            names += self.on_disk(path).split("/")[1:]
        fences = [identity(os.stat(folder)) for folder in Path(self.top).parents]
        lines = [f"name {name}" for name in dict.fromkeys(names)]
        return lines + [f"fence {device} {inode}" for device, inode in fences]

    def save_store(self):
        self.saved_store = disk.snapshot(self.store)

    def restore_store(self):
        shutil.rmtree(self.store)
        for item in self.saved_store:
            self.write(*item)

    def stored_objects(self):
        objects = {}
        for path, status in disk.walk(self.store):
            parts = path[len(self.store) :].split("/")[1:]
            if parts[:3] == ["capsules", NAME, "versions"] and len(parts) > 3:
                objects[identity(status)] = "/".join([PAYLOAD_OBJECT, *parts[4:]])
            elif parts[:1] == ["appdata"] and len(parts) > 2:
                objects[identity(status)] = AREA_OBJECT
            else:
                objects[identity(status)] = "/".join([STATE_OBJECT, *parts])
        return objects

    def ambit(self, *words, cwd=WORK, lines=(), statuses=(0, ASKED, *REFUSALS)):
        env = {
            "PATH": "/usr/bin:/bin",
            "HOME": self.on_disk(HOME),
            "AMBIT_HOME": self.store,
            "ASAN_OPTIONS": f"exitcode={SANITIZER_STATUS}",
            "UBSAN_OPTIONS": f"halt_on_error=1:exitcode={SANITIZER_STATUS}",
        }
        user = {"user": self.uid, "group": self.uid, "extra_groups": []} if self.uid != os.geteuid() else {}
        try:
            done = subprocess.run(
                [f"{self.setup.programs}/ambit", *map(self.on_disk, words)],
                input=self.on_disk("".join(f"{line}\n" for line in lines)),
                cwd=self.on_disk(cwd),
                env=env,
                text=True,
                capture_output=True,
                start_new_session=True,
                timeout=60,
                **user,
            )
        except subprocess.TimeoutExpired:
            raise Crash(f"ambit {' '.join(words)} did not end")
        done.stdout, done.stderr = self.in_case(done.stdout), self.in_case(done.stderr).strip()
        if done.returncode not in statuses:
            raise Crash(f"ambit {' '.join(words)} gave status {done.returncode}: {done.stderr}")
        return done

    def operands(self, *question):
        if self.case.form != "command":
            return [self.target, *question]
        flags = [
            word for r in self.case.version.rules for word in ["--deny" if r.deny else "--allow", str(r)]
        ]
        return [*flags, *question, "--", f"{PROJECT}/{PROBE}", "walk"]

    def run(self, *flags, paths=()):
        """Runs whichever version is in place."""
        interpreters = [entry.text for entry in self.case.tree.values() if entry.kind == "script"]
        paths = dict.fromkeys([SHELL, *interpreters, *paths])
        lines = self.orders + [f"path {path}" for path in paths]
        done = self.ambit("run", "--quiet", *flags, *self.operands(), lines=lines)
        if done.returncode != 0:
            return Outcome(asked=done.returncode == ASKED, message=done.stderr)
        return Outcome(sight=Sight(done.stdout, {**self.objects, **self.stored_objects()}, self.case.tree))

    def start(self, version, number, *flags, paths=()):
        """Puts a version in place as a user would, and runs it."""
        self.write_manifest(PROJECT, version, number)
        if self.case.form == "capsule":
            capsule = f"{self.folder}/{NAME}.capsule"
            for words in [("build", PROJECT, "-o", capsule), ("install", *flags, capsule)]:
                done = self.ambit(*words, cwd=STOCK)
                if done.returncode != 0:
                    return Outcome(asked=done.returncode == ASKED, message=done.stderr)
        return self.run(*flags, paths=paths)

    def diff_passes(self, version):
        """Whether `ambit diff` finds nothing to confirm in an update to a copy of the project."""
        copy = f"{self.folder}/copy"
        if not os.path.exists(copy):
            self.write_tree(PROJECT, copy)
        self.write_manifest(PROJECT, self.case.version, "1.0.0")
        self.write_manifest(copy, version, "1.0.1")
        return self.ambit("diff", PROJECT, copy).returncode == 0

    def why(self, question):
        """The answer, or else what was said in place of one."""
        done = self.ambit("why", "--json", *self.operands(str(question)), statuses=[0, 2, *REFUSALS])
        answer = json.loads(done.stdout or "{}")
        if "allowed" in answer and done.returncode != (0 if answer["allowed"] else 1):
            raise Crash(f"ambit why gave status {done.returncode} with {answer}")
        return answer if "allowed" in answer else done.stderr or done.stdout
