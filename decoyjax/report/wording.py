"""A measure as an instruction, in the user's own names."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from decoyjax.analysis.measures import Measure
from decoyjax.formats.bloodhound import DirectoryGraph
from decoyjax.formats.bloodhound.changes.records import ChangeRecord, Sentence
from decoyjax.game.levers.fixes import CHANGES
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.problem import Problem
from decoyjax.report.text import number

_REMOVALS = {
    "MemberOf": "Take {0} out of the group {1}",
    "AdminTo": "Take {0} out of the local administrators of {1}",
    "CanRDP": "Stop {0} from using Remote Desktop on {1}",
    "CanPSRemote": "Stop {0} from using remote PowerShell on {1}",
    "HasSession": "Stop {1} from logging on to {0}, and end the session there",
    "GPLink": "Unlink the policy {0} from {1}",
    "Owns": "Take the ownership of {1} away from {0}",
    "DCSync": "Revoke the replication rights (DCSync) of {0} on {1}",
    "SyncLAPSPassword": "Revoke the replication rights that show {0} the LAPS password of {1}",
    "CoerceToTGT": "Turn off unconstrained delegation for {0}, which exposes {1}",
    "ADCSESC1": "Stop {0} from enrolling for certificates in any name (ESC1) in {1}",
    "ADCSESC4": "Stop {0} from changing the certificate templates (ESC4) of {1}",
    "HasSIDHistory": "Clear {1} from the SID history of {0}",
}
"""For the kinds of edge in a directory that have a plainer name."""
_RIGHTS = (
    *("GenericAll", "GenericWrite", "WriteDacl", "WriteOwner", "AllExtendedRights"),
    *("AddMember", "AddSelf", "ForceChangePassword", "AddKeyCredentialLink", "WriteSPN"),
    *("ReadLAPSPassword", "ReadGMSAPassword", "WriteAccountRestrictions", "WriteGPLink"),
    *("AddAllowedToAct", "ManageCA", "ManageCertificates"),
)
"""Those that are entries in an object's permissions."""
_REMOVALS |= dict.fromkeys(_RIGHTS, "Revoke the {2} right of {0} on {1}")
_ANY_EDGE = "the {2} edge from {0} to {1}"
_MOST_GROUNDS = 8
"""Templates or groups that an instruction names. The plan's CSV has all of them."""
DETAILS = {
    "where": "Where",
    "loss": "Effect",
    "check": "Check",
    "watch": "Watch",
    "caution": "Caution",
}
"""The title of each kind of detail."""

Words = tuple[str, tuple[str, ...]]


class Instruction(NamedTuple):
    wording: str
    """With a numbered field for each of `names`."""
    names: tuple[str, ...]
    grounds: Sequence[str] = ()
    """For a derived edge of a directory, the templates or groups that give it."""

    def __str__(self) -> str:
        return self.wording.format(*self.names)


def instruction(problem: Problem, measure: Measure) -> Instruction:
    if record := change_of(problem, measure):
        return _partial(problem, _readable(problem, record.instruction))
    amount = number(measure.amount or 0.0, 4, problem.space.scale)
    wording, names = _WORDINGS.get(measure.kind, _any)(problem, measure, amount)
    names = tuple(map(problem.attackers[0].graph.readable, names))
    kind, grounds = _grounds(problem, measure)
    if grounds:
        listed = ", ".join(f"{{{len(names) + n}}}" for n in range(len(grounds[:_MOST_GROUNDS])))
        rest = len(grounds[_MOST_GROUNDS:])
        wording += f", by way of the {kind}{'s' * (len(grounds) > 1)} {listed}"
        wording += f" and {rest} more" * bool(rest)
    return Instruction(wording, (*names, *grounds), grounds)


def details(problem: Problem, measure: Measure) -> dict[str, list[Instruction]]:
    """What else an administrator needs for a step in a directory, by the keys of DETAILS."""
    found: dict[str, Sequence[Sentence]] = {}
    table = problem.spec.defense.fixes
    if x := change_of(problem, measure, edges=table is not None and table.on == CHANGES):
        found = {"where": [x.where], "loss": [x.loss], "check": [x.check], "caution": x.cautions}
    elif measure.kind == "tripwire":
        found = {"watch": [graph.watch(measure.name) for graph in _directories(problem)[:1]]}
    return {key: [_readable(problem, x) for x in own] for key, own in found.items() if own}


def change_of(problem: Problem, measure: Measure, *, edges: bool = False) -> ChangeRecord | None:
    """The fix of one edge has a wording of its own, and counts only with `edges`."""
    graphs = _directories(problem) if measure.kind == "fix" else []
    found = next(filter(None, (graph.change(measure.name) for graph in graphs)), None)
    return found if found and (edges or found.kind != "edge") else None


def _directories(problem: Problem) -> list[DirectoryGraph]:
    return [one.graph for one in problem.attackers if isinstance(one.graph, DirectoryGraph)]


def _readable(problem: Problem, sentence: Sentence) -> Instruction:
    names = tuple(map(problem.attackers[0].graph.readable, sentence.names))
    return Instruction(sentence.wording, names)


def _partial(problem: Problem, change: Instruction) -> Instruction:
    table = problem.spec.defense.fixes
    if table is None or table.effect == 1:
        return change
    share = f" (assumed to block {number(100 * table.effect, 3)}% of attempts)"
    return change._replace(wording=change.wording + share)


def _grounds(problem: Problem, measure: Measure) -> tuple[str, Sequence[str]]:
    """What kind of object gives the edge that a measure removes, and which."""
    removes = measure.lever.binary and measure.lever.on_choices
    for count, graph in enumerate(one.graph for one in problem.attackers if removes):
        if isinstance(graph, DirectoryGraph) and len(choices := measure.covered(count)) == 1:
            source, kind, target = graph.edge(choices[0])
            edge = (graph.object_ids[source], kind, graph.object_ids[target])
            return "group" if kind == "DCSync" else "template", graph.grounds.get(edge, ())
    return "", ()


def _any(problem: Problem, measure: Measure, amount: str) -> Words:
    title, unit, *_ = (*measure.lever.headings, measure.kind, measure.kind)
    how_much = "" if measure.lever.binary else f" ({unit.lower()} {amount})"
    return f"Deploy the {title.lower()} {{0}}{how_much}", (measure.name,)


def _decoy(problem: Problem, measure: Measure, amount: str) -> Words:
    if len(measure.entries) == 1:
        return f"Make the decoy {{0}} look worth {amount}", (measure.name,)
    worth = "needs no fake reward" if amount == "0" else f"looks worth {amount}"
    return f"Turn {{0}} into a decoy that {worth}", (measure.name,)


def _hardening(problem: Problem, measure: Measure, amount: str) -> Words:
    entry = problem.spec.defense.hardening[measure.member]
    where, names = _located(entry.action, entry.at)
    return f"Make {where} cost {amount} more per attempt", names


def _fix(problem: Problem, measure: Measure, amount: str) -> Words:
    name, table = measure.name, problem.spec.defense.fixes
    assert table is not None
    listed = {entry.name: (entry.action, entry.at) for entry in table.listed}
    action, at = listed.get(name, (name, None))
    verb, (where, names) = "Fix", _located(action, at)
    for count, attacker in enumerate(problem.attackers):
        graph, choices = attacker.graph, measure.covered(count)
        if at is None and _is_everywhere(graph, action, choices):
            where = "{0} everywhere"
        if len(choices) != 1 or graph.fixable is not None:
            continue
        if isinstance(graph, DirectoryGraph):
            source, kind, target = graph.edge(choices[0])
            verb, where = "Remove", _ANY_EDGE
            names = (graph.states[source], graph.states[target], kind)
            if table.effect == 1 and kind in _REMOVALS:
                return _REMOVALS[kind], names
            break
        own, state = _pair(graph, choices[0])
        if own in (graph.states[n] for n in graph.transitions[[choices[0]]].indices.tolist()):
            verb, where, names = "Close", "the way from {1} to {0}", (own, state)
        elif name not in listed:
            where, names = _located(own, state)
    if table.effect < 1:
        return f"Block {number(100 * table.effect, 3)}% of attempts at {where}", names
    return f"{verb} {where}", names


def _is_everywhere(graph: AttackGraph, action: str, choices: np.ndarray) -> bool:
    """Where states are sets of facts, one exploit on one host has many choices too."""
    if graph.fixable is None:
        return len(choices) > 1
    groups = [name for name in graph.spellings(action) if name in graph.action_groups]
    return any(" on " not in name for name in groups)


def _pair(graph: AttackGraph, choice: int) -> tuple[str, str]:
    action, state = int(graph.action_of_choice[choice]), int(graph.state_of_choice[choice])
    return graph.actions[action], graph.states[state]


def _located(action: str, at: str | None) -> Words:
    what = "the action {0}" if action.isdigit() else "{0}"
    if at is None:
        return what, (action,)
    return f"{what} at {'state ' * at.isdigit()}{{1}}", (action, at)


_WORDINGS: dict[str, Callable[[Problem, Measure, str], Words]] = {
    "tripwire": lambda _, one, __: ("Put a tripwire on {0}", (one.name,)),
    "concealment": lambda _, one, x: (f"Make the target {{0}} look worth {x} less", (one.name,)),
    "decoy": _decoy,
    "hardening": _hardening,
    "fix": _fix,
}
"""By kind. Any other kind is worded from its lever's headings."""
