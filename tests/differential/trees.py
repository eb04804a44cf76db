"""Random trees of files, folders, programs and links."""

import posixpath

from cases import CASE, HOME, IN, LINK_NAMES, MISSING, NAMES, OUT, PAYLOAD, PROJECT, SHELL, STOCK, WORK
from cases import Entry, moved, within


def weighted(rng, weights):
    return rng.choices(list(weights), weights.values())[0]


def of_kind(tree, *kinds):
    return [path for path, entry in tree.items() if entry.kind in kinds]


def fill(rng, tree, folder, depth):
    tree[folder] = Entry("folder")
    for name in rng.sample(NAMES, rng.randint(2, 3) if depth == 0 else rng.randint(1, 2)):
        kind = weighted(rng, {"folder": [5, 3, 0][depth], "file": 3, "program": 2, "script": 1})
        if kind == "folder":
            fill(rng, tree, f"{folder}/{name}", depth + 1)
        else:
            tree[f"{folder}/{name}"] = Entry(kind)


def interpreter(rng, tree):
    program = rng.choice([SHELL, *of_kind(tree, "program")]) if rng.random() < 0.6 else SHELL
    return moved(program, PROJECT, PAYLOAD) if within(program, PROJECT) else program


def link_target(rng, tree, folder):
    target = rng.choice(of_kind(tree, "folder")[1:] if rng.random() < 0.5 else list(tree)[1:])
    near = [path for path in tree if within(path, folder) and path != folder]
    kind = weighted(rng, {"near": 3 * bool(near), "relative": 4, "absolute": 4, "dangling": 1, "guest": 1})
    if kind == "dangling":
        return rng.choice([MISSING, f"{rng.choice(of_kind(tree, 'folder'))}/{MISSING}"])
    if kind == "guest":
        return rng.choice([IN, OUT, PAYLOAD]) + rng.choice(["", f"/{rng.choice(NAMES)}"])
    if kind == "absolute":
        return target
    return posixpath.relpath(rng.choice(near) if kind == "near" else target, folder)


def random_tree(rng):
    tree = {CASE: Entry("folder")}
    for top in [HOME, WORK, STOCK, PROJECT]:
        fill(rng, tree, top, 0)
    for path in of_kind(tree, "script"):
        tree[path] = Entry("script", interpreter(rng, tree))
    for _ in range(rng.randint(3, 8)):
        folder = rng.choice(of_kind(tree, "folder"))
        name = rng.choice(LINK_NAMES + NAMES)
        tree.setdefault(f"{folder}/{name}", Entry("link", link_target(rng, tree, folder)))
    return tree
