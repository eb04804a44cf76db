"""Takes parts out of a failing case for as long as it fails in the same way."""

from dataclasses import replace

from cases import PROJECT, STOCK, WORK, within
from trial import try_case


def without(items, item):
    return tuple(other for other in items if other != item)


def with_rules(case, rules):
    return replace(case, version=replace(case.version, rules=rules))


def with_rule_changed(case, old, new):
    def swap(rules):
        return tuple(new if rule == old else rule for rule in rules)

    updates = tuple(replace(u, drop=swap(u.drop), add=swap(u.add)) for u in case.updates)
    return replace(with_rules(case, swap(case.version.rules)), updates=updates)


def smaller_cases(case):
    if case.form == "capsule":
        yield replace(case, form="folder")
    for question in case.questions:
        yield replace(case, questions=without(case.questions, question))
    for update in case.updates:
        others = without(case.updates, update)
        yield replace(case, updates=others)
        smaller = [replace(update, drop=without(update.drop, rule)) for rule in update.drop]
        smaller += [replace(update, add=without(update.add, rule)) for rule in update.add]
        for update in smaller + [replace(update, root="")] * bool(update.root):
            yield replace(case, updates=(*others, update))
    for rule in case.version.rules:
        yield with_rules(case, without(case.version.rules, rule))
    for path in case.tree:
        if not any(within(needed, path) for needed in [PROJECT, STOCK, WORK]):
            yield replace(case, tree={p: entry for p, entry in case.tree.items() if not within(p, path)})
    for rule in [*case.version.rules, *(rule for update in case.updates for rule in update.add)]:
        for plainer in [replace(rule, optional=False), replace(rule, anchored=False), replace(rule, at="")]:
            if str(plainer) != str(rule):
                yield with_rule_changed(case, rule, plainer)


def shrink(setup, finding):
    """Each pass goes on from where the last success was, and the last pass has none."""
    position, has_shrunk = 0, False
    while True:
        candidates = list(smaller_cases(finding.case))
        if position >= len(candidates):
            if not has_shrunk:
                return finding
            position, has_shrunk = 0, False
            continue
        same = [f for f in try_case(setup, candidates[position]).findings if f.kind == finding.kind]
        if same:
            finding, has_shrunk = same[0], True
        else:
            position += 1
