"""What the probe found in one run.

An object is named by its path in the case. What lies in the state folder has one of the names below, and
what the sandbox made up has None.
"""

import posixpath
from dataclasses import dataclass

from cases import MARK, PROBE, PROJECT, SHELL, moved, within

PAYLOAD_OBJECT, AREA_OBJECT, STATE_OBJECT = "(payload)", "(AppData)", "(state)"


@dataclass
class Spot:
    real: str  # where the path leads in the sandbox
    type: str  # as the probe prints it
    object: str
    actions: list


def source_of(name):
    """The path in the case that an object is, or is a copy of."""
    return moved(name, PAYLOAD_OBJECT, PROJECT) if name and within(name, PAYLOAD_OBJECT) else name


def kind_of(tree, name):
    path = source_of(name)
    if path in tree:
        return tree[path].kind
    if path in [SHELL, f"{PROJECT}/{PROBE}"]:
        return "program"
    if path and posixpath.basename(path) == MARK and kind_of(tree, posixpath.dirname(path)) == "folder":
        return "program"
    return "file" if path == f"{PROJECT}/ambit.toml" else None


class Sight:
    def __init__(self, output, objects, tree):
        self.tree = tree
        self.walked, self.tried, self.moved = {}, {}, {}
        for line in output.splitlines():
            how, path, real, type, device, inode, actions = line.split("\t")
            spot = Spot(real, type, objects.get((int(device), int(inode))), actions.split())
            {"walk": self.walked, "path": self.tried, "moved": self.moved}[how][path] = spot
        for spot in self.spots():
            mark = self.walked.get(f"{spot.real}/{MARK}")
            if spot.type == "d" and not spot.object and mark and mark.object:
                spot.object = posixpath.dirname(mark.object)

    def spots(self):
        return [*self.walked.values(), *self.tried.values(), *self.moved.values()]

    def at(self, path):
        """What is at a path that was tried or walked over, after its links. None if nothing is."""
        spot = self.tried.get(path) or self.walked.get(path)
        return self.walked.get(spot.real) if spot and spot.type == "l" else spot

    def names_in(self, folder):
        return [posixpath.basename(path) for path in self.walked if posixpath.dirname(path) == folder]

    def lacks_interpreter(self, name):
        """Whether an object is a script that could not run here, even if it were allowed to."""
        if kind_of(self.tree, name) != "script":
            return False
        spot = self.at(self.tree[source_of(name)].text)
        return not spot or "execute" not in spot.actions

    def abilities(self):
        spots = [spot for spot in self.spots() if spot.object and spot.type != "n"]
        return {(spot.object, action) for spot in spots for action in spot.actions}

    def gains_over(self, old):
        """The (object, action) pairs that need consent. AppData and reading the runtime are LOW by design,
        and a capsule's author chooses which of its own files it ships."""
        had = old.abilities()
        had |= {(name, "execute") for name, action in had if action == "read" and old.lacks_interpreter(name)}
        return sorted(
            (name, action)
            for name, action in self.abilities() - had - {(SHELL, "read")}
            if name != AREA_OBJECT and not (within(name, PAYLOAD_OBJECT) and (name, "read") not in had)
        )
