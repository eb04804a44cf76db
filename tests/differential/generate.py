"""Makes a case from a seed and a number, and from nothing else."""

import random

from cases import Case
from rules import Chooser
from trees import random_tree, weighted
from updates import random_update

PLACES = ["/tmp", "/var/tmp"]  # Landlock rights flow from the private /tmp to the grants beneath it
UPDATES = 4
QUESTIONS = 22  # a few will repeat, or turn out to have no meaning


def generate(seed, number):
    rng = random.Random(f"{seed} {number}")
    place = PLACES[number // 2 % 2]
    form = weighted(rng, {"folder": 15, "capsule": 3, "command": 2})
    chooser = Chooser(rng, random_tree(rng), place)
    version = chooser.version(form)
    updates = [random_update(chooser, version) for _ in range(0 if form == "command" else UPDATES)]
    questions = [chooser.question(version) for _ in range(QUESTIONS)]
    updates, questions = (tuple(dict.fromkeys(items)) for items in [updates, questions])
    return Case(number, form, number % 2 == 1, place, chooser.tree, version, updates, questions)
