"""From a directory to its attack graph: a state for each object, and an action for each edge."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from decoyjax.errors import InputError, located, suggestion
from decoyjax.formats import notices
from decoyjax.formats.bloodhound.changes.grounds import Grounds
from decoyjax.formats.bloodhound.changes.offer import Offer
from decoyjax.formats.bloodhound.changes.steps import Steps
from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.kinds import CHANCES
from decoyjax.formats.bloodhound.model import DirectoryGraph
from decoyjax.formats.bloodhound.names import START, TIER_ZERO, IndexedNames, ObjectLabels
from decoyjax.formats.bloodhound.scope import Scope, is_action, scope_of, selected, unknown_kinds
from decoyjax.formats.bloodhound.sessions import with_sessions_moved
from decoyjax.formats.bloodhound.starts import starts_of
from decoyjax.formats.bloodhound.tier_zero import leading_to
from decoyjax.formats.limits import MAX_CHOICES, check_count
from decoyjax.problem.attempts import DETECTED, attempt_rows

if TYPE_CHECKING:
    from decoyjax.formats.settings import Goals, ModelSettings

log = notices.logger(__name__)


def directory_graph(
    directory: Directory, settings: "ModelSettings", goals: "Goals"
) -> DirectoryGraph:
    """Keep only the starts, and the objects that can lead to a target, a decoy or a candidate."""
    ends = [label for label in (*goals.decoys, *goals.candidates) if label != START]
    scope = scope_of(directory, settings, goals.targets, [*ends, *goals.sensors])
    _check_targets(directory, scope, goals.targets)
    _report_dropped(directory, scope)
    starts = starts_of(directory, scope, settings)
    with located("defense"):
        lures = selected(directory, scope.labels, ends) & ~directory.disabled
    kept = starts | _stranded(directory, scope, goals.starts)
    graph = _Builder(directory, settings, scope, starts, lures, kept).graph()
    _check_actions(graph, settings, goals)
    return graph


def _stranded(directory: Directory, scope: Scope, starts: Sequence[str]) -> np.ndarray:
    """The problem's own starts that have no path at all. An attack from there fails."""
    known = (label for label in starts if label in scope.labels)
    lost = [label for label in known if not scope.with_path[scope.labels[label]].any()]
    return selected(directory, scope.labels, lost) & ~directory.disabled


def _check_targets(directory: Directory, scope: Scope, targets: Sequence[str] | None) -> None:
    if scope.targets.any():
        return
    if targets:
        raise InputError(f"no object is under {' or '.join(targets)}. Name other [targets].")
    raise InputError(
        "there is no target, since the files have no Tier Zero. "
        f'Add [targets] with a line like "{directory.names[0]}" = 1.0.'
    )


def _report_dropped(directory: Directory, scope: Scope) -> None:
    if unknown := unknown_kinds(directory, scope):
        log.warning(
            f"Edges of unknown kinds were left out: {', '.join(unknown)}. To follow a kind, give "
            "it a chance in model.probabilities. To drop it in silence, list it in model.leave_out."
        )
    if directory.unmatched:
        log.warning(
            f"Edges left out because an end matches no one object: {directory.unmatched:,}."
        )
    if (given_up := scope.tier_zero.members & ~scope.sets[TIER_ZERO] & ~scope.targets).any():
        others = f", like {given_up.sum() - 1:,} more," * bool(given_up.sum() > 1)
        log.warning(
            f"{directory.names[given_up.argmax()]}{others} belongs to Tier Zero, but is no target "
            "here, since the problem names it as a decoy, a candidate or a sensor."
        )


def _check_actions(graph: DirectoryGraph, settings: "ModelSettings", goals: "Goals") -> None:
    """An edge between objects that exist may have been removed, so naming it is no error."""
    steps = Steps(graph.directory, graph.all_labels, graph.spellings)
    idle = [x for x in filter(is_action, settings.probabilities) if x not in graph.actions]
    for name in (x for x in idle if not steps.edges(x)):
        hint = suggestion(name, graph.actions)
        raise InputError(f"model.probabilities names {name!r}, which is on no path. {hint}")
    for at, action in goals.levers_at:
        if graph.still_exists(name := f"{at}:{action}"):
            here = np.isin(graph.state_of_choice, graph.states_under(at))
            idle += [name] * (not (here & graph.choices_under(action)).any())
    if idle:
        others = f", like {len(idle) - 1:,} more," * (len(idle) > 1)
        log.warning(f"{idle[0]!r}{others} is no step towards a target, so naming it has no effect.")


@dataclass(frozen=True, eq=False)
class _Builder:
    """Masks are over the directory's objects."""

    directory: Directory
    settings: "ModelSettings"
    scope: Scope
    starts: np.ndarray
    lures: np.ndarray
    kept: np.ndarray
    """What is a state even without a path."""
    offer: Offer | None = None

    def with_sessions_moved(self, seed: int) -> DirectoryGraph:
        staying = self.scope.tier_zero.members | self.scope.targets
        directory = with_sessions_moved(self.directory, staying, seed)
        return replace(self, directory=directory, scope=self.scope.over(directory)).graph()

    def graph(self) -> DirectoryGraph:
        directory, scope, starts = self.directory, self.scope, self.starts
        useful = leading_to(directory, scope.targets | self.lures, scope.edges)
        edges = np.flatnonzero(scope.edges & useful[directory.target])
        check_count(len(edges), MAX_CHOICES, "edges that lead to a target", "Set model.leave_out.")
        kept, offer = (
            useful | self.kept,
            Offer(directory, edges, scope.tier_zero.members, self.offer),
        )
        objects = np.flatnonzero(kept)
        state = np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32)
        source, target = state[directory.source[edges]], state[directory.target[edges]]
        actions, kinds, action = _actions(directory, edges)
        success = self._success(actions, kinds)[action]
        return DirectoryGraph(
            transitions=attempt_rows(
                source, target, success, self.settings.detection, len(objects)
            ),
            state_of_choice=source,
            action_of_choice=action.astype(np.int32),
            cost=np.zeros(len(edges)),
            states=IndexedNames([*(directory.names[n] for n in objects.tolist()), DETECTED]),
            actions=actions,
            labels=ObjectLabels(
                {START: starts, **scope.sets}, directory.names, directory.ids, state
            ),
            action_groups=_action_groups(directory, kinds),
            start={START: 1.0} if starts.any() else {},
            targets={TIER_ZERO: 1.0} if scope.tier_zero.members.any() else {},
            sensors=(DETECTED,),
            permanent=directory.permanent[edges],
            changes=offer,
            tripwires=[directory.names[n] for n in np.flatnonzero(directory.decoys & kept)],
            object_ids=[*(directory.ids[n] for n in directory.real[objects].tolist()), ""],
            object_kinds=[*directory.kinds[objects], ""],
            kind_of_action=kinds,
            target_of_choice=target,
            grounds=Grounds(directory),
            blind_spots=directory.blind_spots,
            has_path=bool((starts & scope.with_path).any()),
            directory=directory,
            all_labels=scope.labels,
            with_sessions_moved=replace(self, kept=kept, offer=offer).with_sessions_moved,
        )

    def _success(self, actions: Sequence[str], kinds: Sequence[str]) -> np.ndarray:
        """The chance of each action. Its own name wins over its kind."""
        success = np.array([self.scope.chances[kind] for kind in kinds], float)
        for name, chance in self.settings.probabilities.items():
            if is_action(name) and name in actions:
                success[actions.index(name)] = chance
        return success


def _actions(directory: Directory, edges: np.ndarray) -> tuple[IndexedNames, list[str], np.ndarray]:
    """The actions, their kinds, and each edge's action. A link is named by its OU."""
    size, target = len(directory.ids), directory.target[edges]
    target = np.where(directory.edges_of("GPLink")[edges], directory.real[target], target)
    keys = directory.kind[edges].astype(np.int64) * size + target
    pairs, action = np.unique(keys, return_inverse=True)
    codes, targets = (part.tolist() for part in np.divmod(pairs, size))
    kinds = [directory.edge_kinds[code] for code in codes]
    names = [f"{kind} {directory.names[to]}" for kind, to in zip(kinds, targets, strict=True)]
    return IndexedNames(names), kinds, action


def _action_groups(directory: Directory, kinds: Sequence[str]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {kind: [] for kind in directory.edge_kinds if kind in CHANCES}
    for number, kind in enumerate(kinds):
        groups.setdefault(kind, []).append(number)
    return groups
