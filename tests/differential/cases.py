"""What a case is made of. Its paths start with /CASE, which stands for the scratch folder."""

import posixpath
from dataclasses import dataclass

CASE = "/CASE"
HOME, WORK, STOCK, PROJECT = (f"{CASE}/{name}" for name in ["home", "work", "stock", "project"])
SHELL = "/bin/sh"
PROBE = "probe"

# Folders that exist only in a sandbox. The host must lack them, so that no rule or link leads out of a case.
GUEST_TOPS = IN, OUT, PAYLOAD, PACKAGE, AREA = "/in", "/out", "/payload", "/package", "/area"

# Few names, so that one tree put over another often hides a file of the same name.
NAMES = ["a", "b", "c", "d"]
LINK_NAMES = ["k", "l", "m"]
MISSING = "gone"
NEW = "new"

# Every folder holds a program of this name, which no rule names. So a tree always has a part that only a rule
# for the tree allows, and a folder that Ambit has rebuilt around a deny can be recognised.
MARK = "mark"


def within(path, folder):
    return path == folder or path.startswith(folder + "/")


def moved(path, old, new):
    return new + path[len(old) :]


def resolve(tree, path):
    """Where the links of `path` lead on the host, whether or not that exists. None for a loop."""
    real, rest = "/", path.split("/")
    for _ in range(200):
        if not rest:
            return real
        step = posixpath.normpath(posixpath.join(real, rest.pop(0)))
        if step in tree and tree[step].kind == "link":
            rest = tree[step].text.split("/") + rest
            real = "/" if tree[step].text.startswith("/") else real
        else:
            real = step
    return None


@dataclass(frozen=True)
class Entry:
    kind: str  # folder, file, program, script or link
    text: str = ""  # a link's target, or a script's interpreter


@dataclass(frozen=True)
class Rule:
    verb: str  # the scheme and the action
    path: str  # or `self`, or `runtime`
    tree: bool = False
    at: str = ""
    optional: bool = False
    deny: bool = False
    anchored: bool = False  # written with ~ or $PWD, where the path allows

    def __str__(self):
        path = self.path
        for folder, anchor in [(HOME, "~"), (WORK, "$PWD")]:
            if self.anchored and within(path, folder):
                path = moved(path, folder, anchor)
        options = (f" at={self.at}" if self.at else "") + " optional" * self.optional
        return f"{self.verb} {path}{'/**' * self.tree}{options}"

    @property
    def line(self):
        return f"{'deny ' if self.deny else 'allow'} {self}"

    @property
    def is_grant(self):
        return self.verb.startswith("file") and not self.deny

    @property
    def has_path(self):
        return self.path.startswith("/")


READ, WRITE, READWRITE, SPAWN = "file read", "file write", "file readwrite", "process spawn"
APPDATA = "appdata readwrite"
RUNTIME = Rule("system use", "runtime")


@dataclass(frozen=True)
class Version:
    rules: tuple
    root: str  # entry.root, or empty for a bare command


@dataclass(frozen=True)
class Update:
    name: str
    drop: tuple = ()
    add: tuple = ()
    root: str = ""
    narrows: bool = False  # by the look of it

    def applied_to(self, version):
        kept = [rule for rule in version.rules if rule not in self.drop]
        return Version(tuple(dict.fromkeys([*kept, *self.add])), self.root or version.root)


@dataclass(frozen=True)
class Case:
    number: int
    form: str  # folder, capsule or command
    as_root: bool
    place: str
    tree: dict  # an Entry for each path, with a folder before what is in it
    version: Version
    updates: tuple
    questions: tuple  # each is a Rule

    def describe(self):
        lines = [f"a {self.form}, run by {'root' if self.as_root else 'a user'}; {CASE} is in {self.place}"]
        for path, entry in sorted(self.tree.items()):
            detail = {"link": " -> ", "script": " #!"}.get(entry.kind, "") + entry.text
            lines.append(f"{entry.kind:8}{path}{detail}")
        if self.version.root:
            lines.append(f"entry.root = {self.version.root}")
        lines += [rule.line for rule in self.version.rules]
        for update in self.updates:
            lines.append(f"update (generated as: {update.name})")
            lines += [f"  - {rule.line}" for rule in update.drop if rule in self.version.rules]
            lines += [f"  + {rule.line}" for rule in update.add]
            lines += [f"  entry.root = {update.root}"] * bool(update.root)
        return lines
