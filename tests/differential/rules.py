"""Random rules and questions that have to do with each other.

The idea of the sandbox here is rough on purpose. It only steers the choices, and judges nothing.
"""

import posixpath
from dataclasses import replace

from cases import APPDATA, AREA, CASE, IN, MISSING, NAMES, NEW, OUT, PACKAGE, PAYLOAD, PROJECT
from cases import READ, READWRITE, RUNTIME, SHELL, SPAWN, WRITE, Rule, Version, moved, resolve, within
from trees import of_kind, weighted


class Chooser:
    def __init__(self, rng, tree, place):
        self.rng, self.tree, self.place = rng, tree, place
        self.objects = of_kind(tree, "folder", "file", "program", "script")
        self.links = {link: resolve(tree, link) for link in of_kind(tree, "link")}
        self.focus = rng.choice([path for path in self.objects if path.count("/") == 2])

    def chance(self, share):
        return self.rng.random() < share

    def kind(self, path):
        entry = self.tree.get(resolve(self.tree, path))
        return entry.kind if entry else None

    def is_folder(self, path):
        return self.kind(path) == "folder"

    def aliases(self, path):
        """Other ways to the same host object."""
        real = resolve(self.tree, path) or path
        ways = [moved(real, to, link) for link, to in self.links.items() if to and within(real, to)]
        return [way for way in [real, *ways] if way != path]

    def maybe_alias(self, path, share):
        aliases = self.aliases(path)
        return self.rng.choice(aliases) if aliases and self.chance(share) else path

    def beneath(self, host, guest):
        """The host path and the guest path of each entry, when `host` is shown at `guest`."""
        real = resolve(self.tree, host) or host
        return [(path, moved(path, real, guest or real)) for path in self.tree if within(path, real)]

    def shown(self, version, verbs=(READ, WRITE, READWRITE), payload=True):
        pairs = self.beneath(PROJECT, version.root) if version.root and payload else []
        for rule in version.rules:
            if rule.is_grant and rule.verb in verbs:
                pairs += self.beneath(rule.path, rule.at)
        return pairs

    def pick_shown(self, version):
        pairs = self.shown(version, payload=self.chance(0.4)) or self.shown(version)
        return self.rng.choice(pairs or self.beneath(CASE, CASE))

    def host_object(self):
        kind = weighted(self.rng, {"focus": 5, "any": 3, "linked": 2})
        paths = [path for path in self.objects if within(path, self.focus) or kind != "focus"]
        if kind == "linked":
            paths = [path for path in paths if self.aliases(path)] or paths
        folders = [path for path in paths if self.is_folder(path)]
        return self.rng.choice(folders if folders and self.chance(0.5) else paths)

    def guest_place(self, version, is_folder):
        """A place for at= or AppData: apart from the rest, inside it, or over something."""
        kind = weighted(self.rng, {"apart": 8, "inside": 4, "over": 6, "host": 2})
        taken = [version.root, *(rule.at or rule.path for rule in version.rules if not rule.deny)]
        if kind == "inside":
            pairs = [(host, f"{guest}/{NEW}") for host, guest in self.shown(version, [READ])]
            places = [guest for host, guest in pairs if self.is_folder(host)]
        elif kind == "over":
            places = [guest for host, guest in self.shown(version) if self.is_folder(host) == is_folder]
        elif kind == "host":
            places = [path for path in self.objects[1:] if self.is_folder(path) == is_folder]
        else:
            places = [IN, OUT, IN, OUT, f"{IN}/{self.rng.choice(NAMES)}"]
        free = [place for place in places if not any(within(other, place) for other in taken)]
        return self.rng.choice(free or [IN, OUT, f"{OUT}/{NEW}"])

    def root(self):
        roots = [PAYLOAD, PACKAGE, IN, f"{IN}/{self.rng.choice(NAMES)}"]
        if self.place != "/tmp":  # which may not hold the payload
            roots += [self.rng.choice(of_kind(self.tree, "folder")[1:])] * 2
        return self.rng.choice(roots)

    def grant(self, version):
        path = self.host_object()
        verb = weighted(self.rng, {READ: 5, READWRITE: 3, WRITE: 2})
        rule = Rule(verb, self.maybe_alias(path, 0.35), self.is_folder(path), anchored=self.chance(0.5))
        if self.chance(0.35):
            rule = replace(rule, at=self.guest_place(version, rule.tree))
        if self.chance(0.05) and rule.tree:
            return replace(rule, path=f"{rule.path}/{MISSING}", optional=True)
        return replace(rule, optional=self.chance(0.1))

    def spawn(self, version):
        kind = weighted(self.rng, {"self": 2, "tree": 6, "file": 4, "unshown": 2, "unshown tree": 1})
        kinds = ["folder"] if "tree" in kind else ["program"] + ["script"] * (RUNTIME in version.rules)
        pairs = self.beneath(CASE, CASE) if "unshown" in kind else self.shown(version)
        paths = [guest for host, guest in pairs if self.kind(host) in kinds]
        if kind == "self" or not paths:
            return Rule(SPAWN, "self")
        optional = self.chance(0.8 if kind == "unshown tree" else 0.25)
        path = self.maybe_alias(self.rng.choice(paths), 0.15)
        return Rule(SPAWN, path, "tree" in kind, optional=optional, anchored=self.chance(0.5))

    def deny(self, version):
        spawns = [rule for rule in version.rules if rule.verb == SPAWN and not rule.deny]
        verb = weighted(self.rng, {READ: 6, WRITE: 2, READWRITE: 2, SPAWN: 4 * bool(spawns)})
        host, guest = self.pick_shown(version)
        if verb == SPAWN:
            allowed = self.rng.choice(spawns).path
            if allowed == "self":
                return Rule(SPAWN, "self", deny=True)
            pairs = [pair for pair in self.shown(version) if within(pair[1], allowed)]
            host, guest = self.rng.choice(pairs or [(allowed, allowed)])
        if within(PROJECT, host) and self.chance(0.9):  # which would take the probe away
            host, guest = self.pick_shown(version)
        path = guest if self.chance(0.55) else self.maybe_alias(host, 0.45)
        tree = self.is_folder(host) and self.chance(0.7)
        if self.is_folder(host) and self.chance(0.15):
            path += f"/{MISSING}"
        return Rule(verb, path, tree, deny=True, anchored=self.chance(0.5))

    def appdata(self, version):
        return Rule(APPDATA, AREA if self.chance(0.4) else self.guest_place(version, True))

    def runtime(self, version):
        return RUNTIME

    def version(self, form):
        is_bare = form == "command"
        version = Version((), "" if is_bare else self.root() if self.chance(0.2) else PAYLOAD)
        makers = [self.runtime] * self.chance(0.5) + [self.grant] * self.rng.randint(1, 4)
        makers += [self.appdata] * (not is_bare and self.chance(0.2))
        makers += [self.spawn] * self.rng.choice([0, 0, 1, 1, 2])
        makers += [self.deny] * self.rng.choice([0, 1, 1, 2, 2, 3])
        for make in makers:
            version = replace(version, rules=tuple(dict.fromkeys([*version.rules, make(version)])))
        return version

    def subject(self, version):
        """A path to ask about, mostly at or near one that a rule names."""
        kind = weighted(self.rng, {"named": 5, "shown": 4, "host": 1})
        pairs = self.shown(version) + self.beneath(CASE, CASE)
        named = [path for rule in version.rules if rule.has_path for path in [rule.path, rule.at] if path]
        host, guest = self.pick_shown(version) if kind == "shown" else self.rng.choice(pairs)
        if kind == "named" and named:
            path = self.rng.choice(named)
            path = posixpath.dirname(path) if self.chance(0.3) and path.count("/") > 1 else path
            near = [pair for pair in pairs if any(within(side, path) for side in pair)]
            exact = [pair for pair in near if path in pair]
            host, guest = self.rng.choice((exact if self.chance(0.5) else near) or [(path, path)])
        return host, guest if self.chance(0.6) else self.maybe_alias(host, 0.4)

    def question(self, version):
        if self.chance(0.02):
            return Rule(SPAWN, self.rng.choice(["self", SHELL]))
        host, path = self.subject(version)
        spawning = 3 if any(rule.verb == SPAWN for rule in version.rules) else 0.5
        if self.kind(host) in ["folder", None]:
            verb = weighted(self.rng, {READ: 4, WRITE: 4, SPAWN: spawning / 2})
            if verb == SPAWN or self.chance(0.5):
                return Rule(verb, path, tree=True)
            return Rule(verb, f"{path}/{NEW}" if verb == WRITE else path)
        spawning *= 2 * (self.kind(host) != "file")
        return Rule(weighted(self.rng, {READ: 4, WRITE: 3, SPAWN: spawning}), path)
