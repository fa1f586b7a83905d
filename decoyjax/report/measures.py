"""The things to do that make up a defense, in the user's own names."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from decoyjax.formats.bloodhound import DirectoryGraph
from decoyjax.game.levers import Concealment, Decoys, Fixes, Hardening, Lever, Placement, Tripwires
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.problem import Problem
from decoyjax.report.text import NOISE, number

KINDS: dict[type[Lever], str] = {
    Tripwires: "tripwire",
    Fixes: "fix",
    Decoys: "decoy",
    Hardening: "hardening",
    Concealment: "concealment",
}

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


@dataclass(frozen=True, eq=False)
class Measure:
    lever: Lever
    member: int
    """Its number among the lever's names."""
    entries: list[int]
    """Where it stands in a defense's vector. A placed decoy has its reward and its switch."""
    amount: float | None
    """None for a tripwire or a fix."""
    wording: str
    """An instruction, with a numbered field for each of `names`."""
    names: tuple[str, ...]
    grounds: Sequence[str] = ()
    """For a derived edge of a directory, the templates or groups that give it."""

    @property
    def kind(self) -> str:
        return KINDS.get(type(self.lever), self.lever.key)

    @property
    def name(self) -> str:
        """As a defense lists it."""
        return self.lever.names[self.member]

    @property
    def instruction(self) -> str:
        return self.wording.format(*self.names)

    def covered(self, attacker: int) -> np.ndarray:
        """The states or choices of that attacker's graph that a step other than a decoy covers."""
        covers = self.lever.covers[attacker]
        span = slice(*covers.indptr[self.member : self.member + 2])
        return covers.indices[span][covers.data[span] > 0]


def measures_in(problem: Problem, vector: np.ndarray) -> list[Measure]:
    """Without what was in place already, and without amounts that are only noise."""
    space = problem.space
    binary = np.arange(space.size) >= space.continuous
    used = np.where(binary, vector > space.lower, vector > NOISE * space.scale)
    placed = np.append(used, False)[space.switch]
    used[space.span(Placement.key)] = False
    return [measure_at(problem, vector, entry) for entry in np.flatnonzero(used | placed).tolist()]


def idle_decoys(problem: Problem, measures: list[Measure]) -> list[str]:
    """The listed decoys that get no fake reward. They end an attack with or without the plan."""
    rewarded = {measure.name for measure in measures if measure.kind == "decoy"}
    return [name for name in problem.spec.defense.decoys if name not in rewarded]


def measure_at(problem: Problem, vector: np.ndarray, entry: int) -> Measure:
    space = problem.space
    lever, start = next(
        (lever, part.start)
        for lever, part in zip(problem.levers, space.parts, strict=True)
        if entry < part.span.stop
    )
    member, switch = entry - start, int(space.switch[entry])
    entries = [entry] if switch == space.size else [entry, switch]
    amount = None if lever.binary else float(vector[entry])
    shown = number(amount or 0.0, 4, space.scale)
    wording, names = _wording(problem, lever, member, shown)
    names = tuple(map(problem.attackers[0].graph.readable, names))
    kind, grounds = _grounds(problem, lever, member) if isinstance(lever, Fixes) else ("", ())
    if grounds:
        listed = ", ".join(f"{{{len(names) + n}}}" for n in range(len(grounds[:_MOST_GROUNDS])))
        rest = len(grounds[_MOST_GROUNDS:])
        wording += f", by way of the {kind}{'s' * (len(grounds) > 1)} {listed}"
        wording += f" and {rest} more" * bool(rest)
    return Measure(lever, member, entries, amount, wording, (*names, *grounds), grounds)


def _grounds(problem: Problem, lever: Fixes, member: int) -> tuple[str, Sequence[str]]:
    """What kind of object gives the edge that a fix removes, and which."""
    for attacker, covers in zip(problem.attackers, lever.covers, strict=True):
        graph, choices = attacker.graph, covers[[member]].indices
        if isinstance(graph, DirectoryGraph) and len(choices) == 1:
            source, kind, target = graph.edge(choices[0])
            edge = (graph.object_ids[source], kind, graph.object_ids[target])
            return "group" if kind == "DCSync" else "template", graph.grounds.get(edge, ())
    return "", ()


def _wording(
    problem: Problem, lever: Lever, member: int, amount: str
) -> tuple[str, tuple[str, ...]]:
    name, spec = lever.names[member], problem.spec.defense
    if isinstance(lever, Tripwires):
        return "Put a tripwire on {0}", (name,)
    if isinstance(lever, Fixes):
        return _fix(problem, lever, member)
    if isinstance(lever, Concealment):
        return f"Make the target {{0}} look worth {amount} less", (name,)
    if isinstance(lever, Hardening):
        entry = spec.hardening[member]
        where, names = _located(entry.action, entry.at)
        return f"Make {where} cost {amount} more per attempt", names
    if not isinstance(lever, Decoys):
        title, unit, *_ = (*lever.headings, lever.key, lever.key)
        how_much = "" if lever.binary else f" ({unit.lower()} {amount})"
        return f"Deploy the {title.lower()} {{0}}{how_much}", (name,)
    if member < len(spec.decoys):
        return f"Make the decoy {{0}} look worth {amount}", (name,)
    worth = "needs no fake reward" if amount == "0" else f"looks worth {amount}"
    return f"Turn {{0}} into a decoy that {worth}", (name,)


def _fix(problem: Problem, lever: Fixes, member: int) -> tuple[str, tuple[str, ...]]:
    name, table = lever.names[member], problem.spec.defense.fixes
    listed = {entry.name: (entry.action, entry.at) for entry in (table and table.on) or ()}
    action, at = listed.get(name, (name, None))
    verb, (where, names) = "Fix", _located(action, at)
    for attacker, covers in zip(problem.attackers, lever.covers, strict=True):
        graph, choices = attacker.graph, covers[[member]].indices
        if at is None and _is_everywhere(graph, action, choices):
            where = "{0} everywhere"
        if len(choices) != 1 or graph.fixable is not None:
            continue
        if isinstance(graph, DirectoryGraph):
            source, kind, target = graph.edge(choices[0])
            verb, where = "Remove", _ANY_EDGE
            names = (graph.states[source], graph.states[target], kind)
            if lever.effect == 1 and kind in _REMOVALS:
                return _REMOVALS[kind], names
            break
        own, state = _pair(graph, choices[0])
        if own in (graph.states[n] for n in graph.transitions[[choices[0]]].indices.tolist()):
            verb, where, names = "Close", "the way from {1} to {0}", (own, state)
        elif name not in listed:
            where, names = _located(own, state)
    if lever.effect < 1:
        return f"Block {number(100 * lever.effect, 3)}% of attempts at {where}", names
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


def _located(action: str, at: str | None) -> tuple[str, tuple[str, ...]]:
    what = "the action {0}" if action.isdigit() else "{0}"
    if at is None:
        return what, (action,)
    return f"{what} at {'state ' * at.isdigit()}{{1}}", (action, at)
