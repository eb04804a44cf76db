"""Counts the code that handles a running program's input with the caller's authority, and limits it.

usage: monitor_size.py [--list]

It starts from every public function in src/monitor and the other entries below, and follows each call and
each taken address through all of src/. It stops at the exits below. A line of a function or a table counts
unless it is blank or a comment. Libraries, types and declarations are not counted.

The limit is on the code that exists for this purpose. The general code that it calls in the lowest folders
(strings, descriptors, matching a rule) is counted beside it.
It is also an error if any of it reaches a parser. --list names each function.
"""

import re
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[1] / "src"
LIMIT = 3000

GENERAL = ("base", "policy", "paths")
PARSERS = re.compile(r"json_(load|unpack)\w*|varlink_\w+|toml_\w+|(rule|dns|url|manifest)_parse")

# The other ways in: the program's system calls, its output, its terminal, and the record of what it did.
ENTRIES = [
    ("monitor/monitor.c", "serve"),
    ("record/capture.c", "copy"),
    ("grants/console.c", "console_passes_fence"),
    ("record/events.c", "events_tell_counts"),
    ("record/receipt_body.c", "receipt_body_make"),
]

# These set things up and take them down, and get nothing of the program's.
SET_UP = """
    monitor_start monitor_done portal_start explain_start service_start service_done gateway_watch net_wake
    net_free datagrams_done lookup_end_all log_worker_new output_worker_new worker_add worker_new
    log_worker_detach worker_attach worker_start worker_free home_open
""".split()

# Where the monitor hands on what it has checked.
EXITS = {
    "getent_start": "gets a host name that a rule grants",
    "sharing_offer": "gets a checked share, and stores it as `ambit share` does",
    "sharing_revoke_own": "only compares an id with those in the store",
    "powerbox_ask": "gets three flags, and a short text that is only shown, escaped",
    "powerbox_withdraw": "only compares a number",
    "spawner_start": "gets a name that a rule grants, and rules that are read as a manifest's",
}

# Tables that also serve other callers, and which of the functions that they name the monitor can come to.
SHARED_TABLES = {"grammars": (), "options": ("format_",), "host_resolver": ("look",)}

COMMENT_OR_TEXT = re.compile(r"""/\*.*?\*/|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'""", re.DOTALL)
# clang-format starts each definition in the first column, and indents its body.
FUNCTION = re.compile(r"^\w[^;{}=#]*?\b(\w+)\([^;{}]*\) \{\n.*?^\}$", re.DOTALL | re.MULTILINE)
TABLE = re.compile(r"^(?:\w[^;{}()=#\n]*?|\} )\b(\w+)(?:\[[^\]\n]*\])* = \{.*?\};$", re.DOTALL | re.MULTILINE)
NAME = re.compile(r"(?<![.>\w])\w+")  # not a member's


@dataclass(frozen=True)
class Definition:
    file: Path
    name: str
    lines: int
    mentions: frozenset[str]
    is_private: bool  # to its file

    @property
    def folder(self) -> str:
        return self.file.relative_to(SOURCE).parts[0]


def definitions(file: Path) -> list[Definition]:
    text = COMMENT_OR_TEXT.sub(
        lambda found: "\n" * found[0].count("\n") if found[0].startswith("/*") else '""', file.read_text()
    )
    return [
        Definition(
            file,
            found[1],
            sum(1 for line in found[0].splitlines() if line.strip()),
            frozenset(NAME.findall(found[0])),
            file.suffix == ".c" and found[0].startswith(("static", "}")),
        )
        for pattern in (FUNCTION, TABLE)
        for found in pattern.finditer(text)
    ]


def reached() -> set[Definition]:
    files = [file for file in SOURCE.rglob("*.[ch]") if file.relative_to(SOURCE).parts[0] != "helpers"]
    everything = [definition for file in files for definition in definitions(file)]
    private = {(one.file, one.name): one for one in everything if one.is_private}
    public = {one.name: one for one in everything if not one.is_private}
    stops = {*SET_UP, *EXITS}
    if unknown := stops - set(public):
        sys.exit(f"there is no function {', '.join(sorted(unknown))}: bring this script's lists up to date")
    waiting = [one for one in public.values() if one.folder == "monitor" and one.name not in stops]
    waiting += [private.get((SOURCE / file, name)) or public[name] for file, name in ENTRIES]
    seen = set(waiting)
    while waiting:
        one = waiting.pop()
        for name in one.mentions - stops:
            other = private.get((one.file, name)) or public.get(name)
            if not name.startswith(SHARED_TABLES.get(one.name, ("",))):
                continue
            if PARSERS.fullmatch(name):
                sys.exit(f"{one.name}() can reach the parser {name}(): that belongs in a worker")
            if other and other not in seen:
                seen.add(other)
                waiting.append(other)
    return seen


def main() -> None:
    counted = reached()
    if sys.argv[1:] == ["--list"]:
        for one in sorted(counted, key=lambda one: (one.file, one.name)):
            print(f"{one.lines:5}  {one.file.relative_to(SOURCE)}  {one.name}")
    folders: Counter[str] = Counter()
    for one in counted:
        folders[one.folder] += one.lines
    general = sum(folders.pop(name) for name in GENERAL)
    for folder, lines in folders.most_common():
        print(f"{lines:5}  src/{folder}")
    print(f"{folders.total():5}  in all, of at most {LIMIT}")
    print(f"{general:5}  more that they call in {', '.join(GENERAL)}")
    if folders.total() > LIMIT:
        sys.exit("the monitor has outgrown its limit: move what parses or needs no authority to a worker")


if __name__ == "__main__":
    main()
