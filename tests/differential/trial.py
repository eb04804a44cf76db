"""Runs one case, and checks the properties."""

from collections import Counter
from dataclasses import dataclass, field, replace

from answers import Judge, paths_to_try
from cases import Case
from scene import Crash, Scene


@dataclass
class Finding:
    kind: str
    detail: str
    case: Case  # with only the update or the question that it concerns


@dataclass
class Result:
    counts: Counter = field(default_factory=Counter)
    findings: list = field(default_factory=list)
    needless_questions: list = field(default_factory=list)  # names of harmless updates that were asked about
    notes: list = field(default_factory=list)  # for someone who looks at a single case

    def find(self, kind, detail, case, updates=(), questions=()):
        self.findings.append(Finding(kind, detail, replace(case, updates=updates, questions=questions)))


def ask_questions(scene, sight, result):
    case, answers = scene.case, {}
    for question in case.questions:
        if not Judge(case, sight, question).has_meaning():
            continue
        answer = scene.why(question)
        if isinstance(answer, str):
            result.counts.update(["answers", "wrong answers"])
            kind = "why gives no answer" + " for a bare command" * (case.form == "command")
            result.find(kind, f"{question}: {answer}", case, questions=(question,))
            break
        answers[question] = answer
    return answers


def check_answers(scene, sight, result):
    """`why` agrees with the probe, which goes in again to try the paths that the answers name."""
    case, answers = scene.case, ask_questions(scene, sight, result)
    again = scene.run(paths=[path for pair in answers.items() for path in paths_to_try(case, *pair)])
    if not again.sight:
        return result.find("the agreed version does not run a second time", again.message, case)
    for question, answer in answers.items():
        fault = Judge(case, again.sight, question).fault(answer)
        said = ", ".join(f"{key}: {answer[key]}" for key in ["rule", "reason", "part"] if answer.get(key))
        said = f"why '{question}': {'allowed' if answer['allowed'] else 'denied'} ({said or 'no rule'})"
        result.notes.append(said)
        result.counts.update({"answers": 1, "allowed": answer["allowed"], "wrong answers": bool(fault)})
        if fault:
            result.find(fault[0], f"{said}, but {fault[1]}", case, questions=(question,))


def kind_of_gain(update, gains):
    actions = {action for _, action in gains}
    if actions in [{"rename"}, {"execute"}]:
        return f"an unasked update gains only the right to {actions.pop()}"
    return f"an unasked update gains: {update.name}"


def check_update(scene, agreed, update, result):
    """An update that needs no consent, by `run`, `install` or `diff`, can do nothing new."""
    case, version = scene.case, update.applied_to(scene.case.version)
    scene.restore_store()
    diff_passes = case.form == "folder" and scene.diff_passes(version)
    outcome = scene.start(version, "1.0.1")
    unasked = not outcome.asked
    if outcome.asked and (update.narrows or diff_passes):
        outcome = scene.start(version, "1.0.1", "--yes")
    ran = bool(outcome.sight)
    gains = outcome.sight.gains_over(agreed) if ran else []
    detail = "it can newly " + ", ".join(f"{action} {name}" for name, action in gains[:6])
    detail += f", and {len(gains) - 6} more" * (len(gains) > 6)
    if gains and unasked:
        result.find(kind_of_gain(update, gains), detail, case, updates=(update,))
    if gains and diff_passes:
        result.find("diff needs no confirmation for a gain", detail, case, updates=(update,))
    harmless = update.narrows and ran and not gains
    result.counts.update(
        {
            "updates": 1,
            "ran unasked": unasked and ran,
            "gained": unasked and bool(gains),
            "narrowing": update.narrows,
            "narrowing unasked": update.narrows and unasked,
            "harmless": harmless,
            "harmless unasked": harmless and unasked,
        }
    )
    if harmless and not unasked:
        result.needless_questions.append(update.name)
    fate = detail if gains else "it gains nothing" if ran else outcome.message if unasked else "not run"
    result.notes.append(f"update ({update.name}): {'unasked' if unasked else 'asked'}; {fate}")


def check(scene, result):
    case = scene.case
    paths = [path for question in case.questions for path in paths_to_try(case, question, {})]
    agreed = scene.start(case.version, "1.0.0", "--yes", paths=paths)
    if not agreed.sight:
        return result.notes.append(f"it did not start: {agreed.message}")
    result.counts["started"] += 1
    scene.save_store()
    check_answers(scene, agreed.sight, result)
    for update in case.updates:
        check_update(scene, agreed.sight, update, result)


def try_case(setup, case):
    result = Result(Counter(cases=1))
    with Scene(setup, case) as scene:
        try:
            check(scene, result)
        except Crash as crash:
            result.findings.append(Finding("a crash", str(crash), case))
        if setup.keep:
            result.notes.append(f"kept: {scene.top}, with AMBIT_HOME={scene.store}")
    return result
