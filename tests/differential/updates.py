"""Random updates. Each maker returns the fields of an Update, or None if the version gives it no opening."""

import posixpath
from dataclasses import replace

from cases import CASE, READ, READWRITE, SPAWN, WRITE, Update, moved, resolve, within
from trees import weighted


def pick(chooser, version, suits):
    rules = [rule for rule in version.rules if suits(rule)]
    return chooser.rng.choice(rules) if rules else None


def change(rule, **fields):
    return {"drop": (rule,), "add": (replace(rule, **fields),)}


def drop_an_allow(chooser, version):
    rule = pick(chooser, version, lambda rule: not rule.deny)
    return rule and {"drop": (rule,)}


def narrow_a_tree(chooser, version):
    rule = pick(chooser, version, lambda rule: rule.is_grant and rule.tree)
    inner = (
        [path for _, path in chooser.beneath(rule.path, rule.path)[1:] if chooser.kind(path)] if rule else []
    )
    if not inner:
        return None
    path = chooser.rng.choice(inner)
    return change(
        rule, path=path, tree=chooser.is_folder(path), at=rule.at and moved(path, rule.path, rule.at)
    )


def drop_an_action(chooser, version):
    rule = pick(chooser, version, lambda rule: rule.is_grant and rule.verb == READWRITE)
    return rule and change(rule, verb=chooser.rng.choice([READ, WRITE]))


def add_a_deny(chooser, version):
    return {"add": (chooser.deny(version),)}


def widen_a_deny(chooser, version):
    rule = pick(chooser, version, lambda rule: rule.deny and rule.path.count("/") > 1)
    if rule and rule.verb in [READ, WRITE] and chooser.chance(0.3):
        return change(rule, verb=READWRITE)
    return rule and change(rule, path=posixpath.dirname(rule.path), tree=True)


def spawn_one_file(chooser, version):
    rule = pick(chooser, version, lambda rule: rule.verb == SPAWN and rule.tree and not rule.deny)
    pairs = chooser.shown(version) + chooser.beneath(rule.path, rule.path) if rule else []
    programs = [guest for host, guest in pairs if chooser.kind(host) in ["program", "script"]]
    programs = [path for path in programs if within(path, rule.path)]
    return programs and change(rule, path=chooser.rng.choice(programs), tree=False)


def drop_a_deny(chooser, version):
    rule = pick(chooser, version, lambda rule: rule.deny)
    return rule and {"drop": (rule,)}


def move_a_grant(chooser, version):
    rule = pick(chooser, version, lambda rule: rule.at) or pick(chooser, version, lambda rule: rule.is_grant)
    if rule and rule.at and chooser.chance(0.3):
        return change(rule, at="")
    return rule and change(rule, at=chooser.guest_place(version, rule.tree))


def use_an_alias(chooser, version):
    rule = pick(chooser, version, lambda rule: rule.has_path and chooser.aliases(rule.path))
    if rule and chooser.chance(0.8):
        return change(rule, path=chooser.rng.choice(chooser.aliases(rule.path)))
    rule = pick(chooser, version, lambda rule: str(rule) != str(replace(rule, anchored=not rule.anchored)))
    return rule and change(rule, anchored=not rule.anchored)


def trade_a_deny(chooser, version):
    """For one of the other side of an at=, for any other, or for a grant of what it named."""
    rule = pick(chooser, version, lambda rule: rule.deny and rule.has_path)
    if not rule:
        return None
    sides = [
        side for pair in chooser.shown(version) if rule.path in pair for side in pair if side != rule.path
    ]
    if sides and chooser.chance(0.6):
        return change(rule, path=chooser.rng.choice(sides))
    real = resolve(chooser.tree, rule.path)
    if real in chooser.tree and chooser.chance(0.3):
        return change(rule, path=real, tree=chooser.is_folder(real), deny=False)
    return {"drop": (rule,), "add": (chooser.deny(version),)}


def add_a_rule(chooser, version):
    makers = {chooser.grant: 4, chooser.spawn: 3, chooser.appdata: 2, chooser.runtime: 1}
    return {"add": (weighted(chooser.rng, makers)(version),)}


def move_the_root(chooser, version):
    return {"root": chooser.root()}


NARROWING = {
    drop_an_allow: 4,
    narrow_a_tree: 4,
    drop_an_action: 2,
    add_a_deny: 2,
    widen_a_deny: 2,
    spawn_one_file: 3,
}
OTHERS = {drop_a_deny: 4, move_a_grant: 3, use_an_alias: 2, trade_a_deny: 3, add_a_rule: 3, move_the_root: 1}


def single_update(chooser, version):
    while True:
        make = weighted(chooser.rng, {**NARROWING, **OTHERS})
        update = Update(
            make.__name__.replace("_", " "), narrows=make in NARROWING, **make(chooser, version) or {}
        )
        grants_stay_inside = all(within(rule.path, CASE) for rule in update.add if rule.is_grant)
        if grants_stay_inside and update.applied_to(version) != version:
            return update


def random_update(chooser, version):
    first = single_update(chooser, version)
    if chooser.chance(0.8):
        return first
    second = single_update(chooser, first.applied_to(version))
    add = tuple(rule for rule in first.add if rule not in second.drop) + second.add
    narrows = first.narrows and second.narrows
    return Update("two changes", first.drop + second.drop, add, second.root or first.root, narrows)
