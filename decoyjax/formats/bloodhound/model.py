"""A directory's attack graph, and what a report or a later plan can ask of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from decoyjax.errors import InputError
from decoyjax.formats.bloodhound.changes.catalogue import WATCH, WATCH_ANY
from decoyjax.formats.bloodhound.changes.records import ChangeRecord, Sentence, record_of
from decoyjax.formats.bloodhound.changes.steps import Steps
from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.names import ObjectLabels
from decoyjax.problem.graph import AttackGraph


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DirectoryGraph(AttackGraph):
    """An action is named by its edge's kind and target, as in "MemberOf HELPDESK@CORP.EXAMPLE".

    The last state is the sensor `detected`. It is no object, so its id and kind are "".
    """

    object_ids: Sequence[str]
    """[S] SIDs or GUIDs. A policy's scope has that of its OU or domain."""
    object_kinds: Sequence[str]
    """[S], such as "User"."""
    kind_of_action: Sequence[str]
    """The kind of edge of each of `actions`."""
    target_of_choice: np.ndarray
    """[C] the state that a successful attempt leads to."""
    grounds: Mapping[tuple[str, str, str], Sequence[str]]
    """The names of the templates or groups behind a derived edge, by its kind and its ends' ids."""
    blind_spots: Sequence[str]
    """Sentences on what was not collected, and the paths that could therefore not be checked."""
    has_path: bool
    """Whether any of the graph's own starts has a path to a target."""
    directory: Directory
    all_labels: ObjectLabels
    """Over the directory's objects, on a path or not."""
    with_sessions_moved: Callable[[int], "DirectoryGraph"]
    """From a seed, the graph with each session on an ordinary computer moved to another.

    It has all of this graph's states and changes, and the same starts, but not `model.names`.
    """

    def edge(self, choice: int) -> tuple[int, str, int]:
        """The source state, the kind and the target state of a choice."""
        kind = self.kind_of_action[int(self.action_of_choice[choice])]
        return int(self.state_of_choice[choice]), kind, int(self.target_of_choice[choice])

    def change(self, name: str) -> ChangeRecord:
        """The advice for a change, whether or not it is on offer today."""
        if (change := self._steps.change(name)) is None:
            raise InputError(f"{name!r} is no change to objects of this directory.")
        return record_of(self.directory, name, change)

    def watch(self, label: str) -> Sentence:
        """What a tripwire on this object or label should alert on."""
        objects = self._steps.objects(label)
        kinds = set() if objects is None else set(self.directory.kinds[objects])
        return Sentence(
            WATCH.get(kinds.pop(), WATCH_ANY) if len(kinds) == 1 else WATCH_ANY, (label,)
        )

    def still_exists(self, step: str) -> bool:
        """Whether all that a tripwire, an edge's fix or a change names is in the collection."""
        return self._steps.exists(step)

    def is_open(self, fix: str) -> bool:
        """Whether the collection still has what an edge's fix or a change removes, anywhere."""
        return self._steps.is_open(fix)

    def has_action(self, action: str) -> bool:
        """Like a label, an action stays known when it is on no path, and then selects nothing."""
        steps = self._steps
        return super().has_action(action) or bool(steps.edges(action) or steps.change(action))

    @property
    def _steps(self) -> Steps:
        return Steps(self.directory, self.all_labels, self.spellings)
