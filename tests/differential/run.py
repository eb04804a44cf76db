#!/usr/bin/python3
"""Checks, on random trees and rules in real sandboxes, that `ambit why` agrees with what a program can do,
that an update which needs no consent can do nothing new, and that one which only narrows mostly needs none.
"""

import argparse
import contextlib
import functools
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

from cases import GUEST_TOPS, PROBE
from generate import PLACES, generate
from scene import Setup
from shrink import shrink
from trial import try_case

LEAST_UNASKED = 0.9  # of the narrowing updates that gain nothing
LEAST_STARTED = 0.5  # of the cases, since one that does not start checks nothing


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--build", type=Path, required=True, metavar="FOLDER", help="holds ambit and its helpers")
    add("--probe", type=Path, metavar="PATH", help="default: FOLDER/tests/probe-paths")
    add("--cases", type=int, default=5000, metavar="N", help="default: 5000")
    add("--seed", type=int, default=1, metavar="N", help="default: 1")
    add("--jobs", type=int, default=len(os.sched_getaffinity(0)), metavar="N", help="default: one a core")
    add("--shrink", type=int, default=2, metavar="N", help="how many failures of each kind (default: 2)")
    add("--only", type=int, metavar="N", help="run only case N, and print all that happens in it")
    add("--keep", action="store_true", help="with --only: leave its folder")
    arguments = parser.parse_args()
    arguments.probe = arguments.probe or arguments.build / "tests/probe-paths"
    for program in [arguments.build / "ambit", arguments.probe]:
        if not program.is_file():
            parser.error(f"{program} is missing")
    if arguments.keep and arguments.only is None:
        parser.error("--keep needs --only")
    if any(map(os.path.lexists, GUEST_TOPS)):
        parser.error(f"cases rely on the host having none of {', '.join(GUEST_TOPS)}")
    return arguments


def prepare(arguments, cleanup):
    def folder_in(place):
        folder = os.path.realpath(tempfile.mkdtemp(prefix="ambit-differential-", dir=place))
        os.chmod(folder, 0o755)
        if not arguments.keep:
            cleanup.callback(shutil.rmtree, folder)
        return folder

    scratch = {place: folder_in(place) for place in PLACES}
    programs = scratch[PLACES[-1]]  # where any user can reach them, and no rebuild changes them
    for program in [arguments.build / "ambit", *arguments.build.glob("ambit-*")]:
        if program.is_file():
            shutil.copy(program, programs)
    shutil.copy(arguments.probe, f"{programs}/{PROBE}")
    # Syncing costs nothing in memory, but installed capsules must be able to run from there.
    in_memory = os.access("/dev/shm", os.W_OK) and not os.statvfs("/dev/shm").f_flag & os.ST_NOEXEC
    return Setup(programs, scratch, folder_in("/dev/shm") if in_memory else programs)


def start_worker():
    """The parent answers Ctrl-C with TERM, at which a worker ends its sandbox and removes its folders."""
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())


def try_number(setup, seed, number):
    return try_case(setup, generate(seed, number))


def print_lines(title, lines):
    print(f"\n{title}", *"\n".join(lines).splitlines(), sep="\n    ", flush=True)


def share(counts, part, whole):
    return f"{counts[part]} of {counts[whole]} ({counts[part] / max(counts[whole], 1):.1%})"


def print_summary(counts, findings, needless):
    print(f"\ncases that started: {share(counts, 'started', 'cases')}")
    print(f"updates that ran unasked: {share(counts, 'ran unasked', 'updates')}")
    print(f"    and gained something: {counts['gained']}")
    print(f"answers of why: {counts['answers']}, of which {counts['allowed']} allowed")
    print(f"    that disagree with the probe: {counts['wrong answers']}")
    print(f"narrowing updates that passed unasked: {share(counts, 'narrowing unasked', 'narrowing')}")
    print(f"    of those that ran and gain nothing: {share(counts, 'harmless unasked', 'harmless')}")
    for title, groups in [("needless questions:", needless), ("disagreements:", findings)]:
        rows = [
            f"{len(numbers):5}  {kind} (cases {' '.join(map(str, list(dict.fromkeys(numbers))[:5]))})"
            for kind, numbers in sorted(groups.items())
        ]
        print_lines(title, rows or ["none"])


def reasons_to_fail(counts, findings, is_sample):
    if findings:
        yield f"{sum(map(len, findings.values()))} disagreements"
    if is_sample and counts["harmless unasked"] < LEAST_UNASKED * counts["harmless"]:
        yield f"under {LEAST_UNASKED:.0%} of the harmless narrowing updates passed unasked"
    if is_sample and counts["started"] < LEAST_STARTED * counts["cases"]:
        yield f"under {LEAST_STARTED:.0%} of the cases started"


def run(arguments, setup, pool):
    is_sample, began = arguments.only is None, time.monotonic()
    numbers = range(arguments.cases) if is_sample else [arguments.only]
    counts, findings, needless, examples = Counter(), defaultdict(list), defaultdict(list), []
    attempt = functools.partial(try_number, replace(setup, keep=arguments.keep), arguments.seed)
    for number, result in zip(numbers, pool.imap(attempt, numbers)):
        counts += result.counts
        for name in result.needless_questions:
            needless[name].append(number)
        for finding in result.findings:
            earlier = set(findings[finding.kind])
            if len(earlier) < arguments.shrink and number not in earlier:
                examples.append(finding)
            findings[finding.kind].append(number)
        if not is_sample:
            print_lines(f"case {number}", generate(arguments.seed, number).describe() + result.notes)
        elif counts["cases"] % 500 == 0:
            total, seconds = sum(map(len, findings.values())), time.monotonic() - began
            print(f"{counts['cases']} cases, {total} disagreements, {seconds:.0f} s", flush=True)
    if not arguments.keep:
        for finding in pool.imap(functools.partial(shrink, setup), sorted(examples, key=lambda f: f.kind)):
            title = f"{finding.kind} (--seed {arguments.seed} --only {finding.case.number})"
            print_lines(title, [*finding.case.describe(), f"=> {finding.detail}"])
    print_summary(counts, findings, needless)
    reasons = list(reasons_to_fail(counts, findings, is_sample))
    print(f"\nFAILED: {'; '.join(reasons)}" if reasons else "\npassed")
    return bool(reasons)


def main():
    arguments = parse_arguments()
    os.umask(0o022)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("stopped"))
    with contextlib.ExitStack() as cleanup:
        setup = prepare(arguments, cleanup)
        pool = cleanup.enter_context(multiprocessing.Pool(arguments.jobs, start_worker))
        has_failed = run(arguments, setup, pool)
        pool.close()
        pool.join()
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
