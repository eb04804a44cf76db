"""Holds an answer of `ambit why` against what the probe did."""

import posixpath
import re
from pathlib import PurePosixPath

from cases import MARK, PROBE, PROJECT, READ, READWRITE, SHELL, SPAWN, WRITE, moved, resolve, within
from sight import AREA_OBJECT, kind_of, source_of

ACTIONS = {READ: {"read", "list"}, WRITE: {"write", "create"}, SPAWN: {"execute"}}
WRITE_ONLY = "/.write-only"


def without_stars(path):
    return path and path.removesuffix("/**")


def folders_above(path):
    return [str(folder) for folder in PurePosixPath(path).parents][:-1]


def other_place(answer):
    match = re.search(r"sees it only as (\S+)", answer.get("reason") or "")
    return match and without_stars(match[1])


def path_of(case, question):
    return f"{case.version.root or PROJECT}/{PROBE}" if question.path == "self" else question.path


def guest_sides(case, verb, path):
    """Where at= rules for that action put a host path, which must have no links."""
    rules = [
        rule for rule in case.version.rules if rule.at and verb != SPAWN and rule.verb in [verb, READWRITE]
    ]
    pairs = [(resolve(case.tree, rule.path), rule.at) for rule in rules if resolve(case.tree, path) == path]
    return [moved(path, host, guest) for host, guest in pairs if host and within(path, host)]


def paths_to_try(case, question, answer):
    """The paths that the probe must have tried before a Judge can tell."""
    paths = list(filter(None, [path_of(case, question), without_stars(answer.get("part"))]))
    paths += [side for path in paths for side in guest_sides(case, question.verb, path)]
    return paths + list(filter(None, [other_place(answer)])) + folders_above(paths[0])


class Judge:
    def __init__(self, case, sight, question):
        self.case, self.sight, self.verb, self.is_tree = case, sight, question.verb, question.tree
        self.path = path_of(case, question)

    def host_object(self, path):
        """What the host has at a path, or else its folder."""
        real = resolve(self.case.tree, path) or ""
        return real if kind_of(self.case.tree, real) else posixpath.dirname(real)

    def host_kind(self, path):
        return kind_of(self.case.tree, resolve(self.case.tree, path))

    def kind(self, path):
        """Of what the program finds at a path, or else of what the host has there."""
        spot = self.sight.at(path)
        if not spot or spot.type == "n":
            return self.host_kind(path)
        if spot.type == "d":
            return "folder"
        return kind_of(self.case.tree, spot.object) or ("program" if path == SHELL else "file")

    def is_untestable(self, name):
        """The probe cannot write to itself while it runs, nor start what is no working program."""
        if self.verb == SPAWN:
            is_data = name == AREA_OBJECT or kind_of(self.case.tree, name) == "file"
            return is_data or self.sight.lacks_interpreter(name)
        return self.verb == WRITE and name == f"{PROJECT}/{PROBE}"

    def has_meaning(self):
        spot, kind = self.sight.at(self.path), self.kind(self.path)
        if self.is_untestable(spot.object if spot and spot.object else self.host_object(self.path)):
            return False
        if self.is_tree:
            return kind == "folder"
        if self.verb == WRITE and not kind:
            folder = posixpath.dirname(self.path)
            return self.kind(folder) == "folder" and resolve(self.case.tree, self.path) is not None
        return kind in {READ: ["folder", "file"], WRITE: ["file"], SPAWN: []}[self.verb] + [
            "program",
            "script",
        ]

    def works(self, path):
        """Whether the probe did it at that path, and not to a stand-in."""
        spot = self.sight.at(path)
        if spot and spot.type == "d" and self.verb == SPAWN:
            # In an unreadable folder, the marker has its own grant and stands for no other file.
            return "list" in spot.actions and self.works(f"{spot.real}/{MARK}")
        return bool(spot and spot.object and ACTIONS[self.verb].intersection(spot.actions))

    def failures(self, path):
        """The parts of a tree that the probe could not use. The tree's own links are not parts of it."""
        spot = self.sight.at(path)
        if not spot or spot.type != "d":
            return [] if self.works(path) else [path]
        found = [] if self.works(path) else [path]
        source = source_of(spot.object)
        on_host = [posixpath.basename(p) for p in self.case.tree if posixpath.dirname(p) == source]
        for name in dict.fromkeys(self.sight.names_in(spot.real) + on_host):
            found += self.failures_of_child(f"{spot.real}/{name}", f"{source}/{name}")
        return found

    def failures_of_child(self, path, source):
        entry, spot = self.sight.walked.get(path), self.sight.at(path)
        is_link = entry.type == "l" if entry else kind_of(self.case.tree, source) == "link"
        is_grant = (
            is_link and entry and not entry.object and re.fullmatch(rf"{WRITE_ONLY}/\d+/[^/]+", entry.real)
        )
        if is_link and (not is_grant or kind_of(self.case.tree, source) == "link"):
            return []
        if self.is_untestable(spot.object if spot and spot.object else source):
            return []
        is_way_to_a_grant = spot and not spot.object and self.sight.names_in(spot.real)
        return [part for part in self.failures(path) if part != path or not is_way_to_a_grant]

    def lacking(self, path, is_tree):
        return self.failures(path) if is_tree else [] if self.works(path) else [path]

    def is_host_object(self, guest, path):
        spot = self.sight.at(guest)
        return spot and spot.object == self.host_object(path)

    def nearest(self, path):
        """The path if the sandbox has it, or else the closest one above it that it has."""
        spots = {place: self.sight.at(place) for place in [path, *folders_above(path)]}
        return next((place for place, spot in spots.items() if spot and spot.type != "n"), "/")

    def is_in_another_tree(self, path):
        """Whether a tree that was put over the host's has taken the path, and has nothing by that name."""
        folder = self.nearest(path)
        return folder != path and self.sight.at(folder).object and not self.is_host_object(folder, folder)

    def working_place(self, path, is_tree):
        """Where the probe could do it all: at the path, or at the other side of an at=."""
        if not self.lacking(path, is_tree):
            return path
        spot = self.sight.at(path)
        above = [folder for folder in folders_above(path) if self.sight.at(folder)]
        is_taken = any(self.sight.at(f).object and not self.is_host_object(f, f) for f in above)
        if (spot and spot.object) or is_taken:  # then the path may just as well mean what is shown there
            return None
        sides = [side for side in guest_sides(self.case, self.verb, path) if self.is_host_object(side, path)]
        return next((side for side in sides if not self.lacking(side, is_tree)), None)

    def fault_in_other_place(self, place):
        here, there = self.sight.at(self.nearest(self.path)), self.sight.at(place)
        lacking = self.lacking(place, self.is_tree)
        if lacking and not (there and self.is_untestable(there.object)):
            return "why names a place that does not work", f"the probe failed at {lacking[0]}"
        if there.object not in [self.host_object(self.path), here.object]:
            return "why names a place with something else", f"{place} is {there.object}"
        return None

    def fault_in_allowed(self, answer):
        if other_place(answer):
            return self.fault_in_other_place(other_place(answer))
        spot, lacking = self.sight.at(self.path), self.lacking(self.path, self.is_tree)
        is_private = spot and spot.type == "n" and not self.host_kind(self.path)
        is_called_private = "its own" in (answer["reason"] or "")
        if not lacking or (is_private and is_called_private):
            return None
        folder = self.nearest(self.path)
        is_usable = self.works(folder) or self.is_untestable(self.sight.at(folder).object)
        if self.is_in_another_tree(self.path) and is_usable:  # as for any missing path in a granted tree
            return None
        if self.is_tree and self.works(self.path):
            return "why allows a tree with a part that fails", f"the probe failed at {lacking[0]}"
        found = (spot.object or "a stand-in") if spot and spot.type != "n" else "nothing"
        return f"why allows a {self.verb} that fails", f"the probe failed, and found {found} there"

    def fault_in_part(self, answer):
        part = without_stars(answer["part"])
        place = self.working_place(part, part != answer["part"] or self.verb == SPAWN)
        if place:
            return "why names a part that works", f"the probe succeeded at {place}"
        place = self.working_place(self.path, True)
        if place and not self.kind(part) and not answer["rule"]:  # only a deny can speak of a missing path
            return "why denies a tree that works", f"the probe succeeded in all of {place}"
        return None

    def fault_in_denied(self, answer):
        if self.is_tree and answer.get("part"):
            return self.fault_in_part(answer)
        place = self.working_place(self.path, False)
        if place and self.is_tree:
            return "why names no part of a tree that it denies", f"the probe succeeded at {place} itself"
        return place and (f"why denies a {self.verb} that works", f"the probe succeeded at {place}")

    def fault(self, answer):
        """The kind of disagreement and a detail, or None."""
        return self.fault_in_allowed(answer) if answer["allowed"] else self.fault_in_denied(answer)
