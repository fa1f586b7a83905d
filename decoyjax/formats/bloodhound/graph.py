"""From a directory to its attack graph: a state for each object, and an action for each edge."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from decoyjax.errors import InputError, located, suggestion
from decoyjax.formats import notices
from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.kinds import CHANCES
from decoyjax.formats.bloodhound.names import START, TIER_ZERO, IndexedNames, ObjectLabels
from decoyjax.formats.bloodhound.scope import Scope, is_action, scope_of, selected, unknown_kinds
from decoyjax.formats.bloodhound.summary import blind_spots
from decoyjax.formats.bloodhound.tier_zero import leading_to
from decoyjax.formats.limits import MAX_CHOICES, check_count
from decoyjax.problem.attempts import DETECTED, attempt_rows
from decoyjax.problem.graph import AttackGraph

if TYPE_CHECKING:
    from decoyjax.formats.settings import Goals, ModelSettings

log = notices.logger(__name__)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DirectoryGraph(AttackGraph):
    """An action is named by its edge's kind and target, as in "MemberOf HELPDESK@CORP.EXAMPLE".

    The last state is the sensor `detected`. It is no object, so its id and kind are "".
    """

    object_ids: Sequence[str]
    """[S] SIDs or GUIDs."""
    object_kinds: Sequence[str]
    """[S], such as "User"."""
    kind_of_action: Sequence[str]
    """The kind of edge of each of `actions`."""
    target_of_action: np.ndarray
    """The state that each of `actions` leads to."""
    grounds: Mapping[tuple[str, str, str], Sequence[str]]
    """As in Directory."""
    blind_spots: Sequence[str]
    """Sentences on the paths that may be missing."""

    def edge(self, choice: int) -> tuple[int, str, int]:
        """The source state, the kind and the target state of a choice."""
        action = int(self.action_of_choice[choice])
        source = int(self.state_of_choice[choice])
        return source, self.kind_of_action[action], int(self.target_of_action[action])


def directory_graph(
    directory: Directory, settings: "ModelSettings", goals: "Goals"
) -> DirectoryGraph:
    """Keep only the objects that can lead to a target, a decoy or a candidate."""
    scope = scope_of(directory, settings, goals.targets)
    _check_targets(directory, scope, goals.targets)
    _report_dropped_edges(directory, scope)
    starts = _starts(directory, scope, settings)
    with located("defense"):
        named = [label for label in (*goals.decoys, *goals.candidates) if label != START]
        lures = selected(directory, scope.labels, named) & ~directory.disabled
    useful = leading_to(directory, scope.targets | lures, scope.edges)
    edges = np.flatnonzero(scope.edges & useful[directory.target])
    if not edges.size:
        raise InputError("no edge leads to a target, so there is no attack. Name other [targets].")
    check_count(len(edges), MAX_CHOICES, "edges that lead to a target", "Set model.leave_out.")
    return _graph(directory, scope, settings, useful, edges, starts)


def _check_targets(directory: Directory, scope: Scope, targets: Sequence[str] | None) -> None:
    if scope.targets.any():
        return
    if targets:
        raise InputError(
            f"no enabled object is under {' or '.join(targets)}. Name other [targets]."
        )
    raise InputError(
        "there is no target, since the files have no Tier Zero. "
        f'Add [targets] with a line like "{directory.names[0]}" = 1.0.'
    )


def _report_dropped_edges(directory: Directory, scope: Scope) -> None:
    if unknown := unknown_kinds(directory, scope):
        log.warning(
            f"Edges of unknown kinds were left out: {', '.join(unknown)}. To follow a kind, give "
            "it a chance in model.probabilities. To drop it in silence, list it in model.leave_out."
        )
    if directory.unmatched:
        log.warning(
            f"Edges left out because an end matches no one object: {directory.unmatched:,}."
        )


def _starts(directory: Directory, scope: Scope, settings: "ModelSettings") -> np.ndarray:
    """Those with a path. Having none is no error, since the problem may name its own start."""
    starts = scope.entrants & scope.with_path
    if settings.foothold:
        named = selected(directory, scope.labels, settings.foothold)
        if (inside := np.flatnonzero(named & scope.targets)).size:
            others = f", like {len(inside) - 1:,} more," * (len(inside) > 1)
            breached = (
                f"foothold {directory.names[inside[0]]}{others} is a target itself. Whoever holds "
                "it has breached already, and no plan can undo that."
            )
            if not starts.any():
                raise InputError(f"the {breached} Name a foothold outside the targets.")
            log.warning(f"The {breached} The figures are for the other footholds only.")
        if not starts.any():
            raise InputError(
                "model.foothold names no enabled object that has a path to a target, so no attack "
                "from there can succeed. Name another."
            )
        if (idle := np.flatnonzero(named & ~starts & ~scope.targets)).size:
            log.warning(
                f"No attack starts at {len(idle):,} of the footholds, such as "
                f"{directory.names[idle[0]]}: they are disabled or have no path."
            )
    elif not starts.any():
        log.warning(
            "No enabled user outside Tier Zero has a path to a target, so no attack by one can "
            "succeed. To start elsewhere, set model.foothold."
        )
    return starts


def _graph(
    directory: Directory,
    scope: Scope,
    settings: "ModelSettings",
    kept: np.ndarray,
    edges: np.ndarray,
    starts: np.ndarray,
) -> DirectoryGraph:
    objects = np.flatnonzero(kept).tolist()
    state = np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32)
    source, target = state[directory.source[edges]], state[directory.target[edges]]
    names = [directory.names[number] for number in objects]
    pairs, action = np.unique(
        directory.kind[edges].astype(np.int64) * len(names) + target, return_inverse=True
    )
    codes, action_targets = np.divmod(pairs, len(names))
    kinds = [directory.edge_kinds[code] for code in codes.tolist()]
    actions = IndexedNames(
        [f"{kind} {names[to]}" for kind, to in zip(kinds, action_targets.tolist(), strict=True)]
    )
    success = _success(actions, kinds, scope, settings)[action]
    # A kind with no edge here stays known, so that a lever on it is no error.
    groups: dict[str, list[int]] = {kind: [] for kind in directory.edge_kinds if kind in CHANCES}
    for number, kind in enumerate(kinds):
        groups.setdefault(kind, []).append(number)
    return DirectoryGraph(
        transitions=attempt_rows(source, target, success, settings.detection, len(names)),
        state_of_choice=source,
        action_of_choice=action.astype(np.int32),
        cost=np.zeros(len(edges)),
        states=IndexedNames([*names, DETECTED]),
        actions=actions,
        labels=ObjectLabels({START: starts, **scope.sets}, directory.names, directory.ids, state),
        action_groups=groups,
        start={START: 1.0} if starts.any() else {},
        targets={TIER_ZERO: 1.0} if scope.tier_zero.members.any() else {},
        sensors=(DETECTED,),
        permanent=directory.permanent[edges],
        object_ids=[*(directory.ids[number] for number in objects), ""],
        object_kinds=[*directory.kinds[objects], ""],
        kind_of_action=kinds,
        target_of_action=action_targets,
        grounds=directory.grounds,
        blind_spots=blind_spots(directory),
    )


def _success(
    actions: Sequence[str], kinds: Sequence[str], scope: Scope, settings: "ModelSettings"
) -> np.ndarray:
    """The chance of each action. Its own name wins over its kind."""
    success = np.array([scope.chances[kind] for kind in kinds], float)
    for name in filter(is_action, settings.probabilities):
        if name not in actions:
            hint = suggestion(name, actions)
            raise InputError(f"model.probabilities names {name!r}, which is on no path. {hint}")
        success[actions.index(name)] = settings.probabilities[name]
    return success
