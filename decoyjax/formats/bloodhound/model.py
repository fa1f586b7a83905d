"""A directory's attack graph, and what a report or a later plan can ask of it."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from decoyjax.formats.bloodhound.changes.catalogue import WATCH, WATCH_ANY
from decoyjax.formats.bloodhound.changes.records import ChangeRecord, Sentence, record_of
from decoyjax.formats.bloodhound.changes.steps import Steps
from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.names import ObjectLabels
from decoyjax.problem.graph import AttackGraph

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
"""The multiplier of Fibonacci hashing."""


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

    def choice_hashes(self) -> np.ndarray:
        """From the ids and the kind, so that a renamed object makes no new edge.

        Results store them, so they must never change.
        """
        ids, kinds = (
            np.array([zlib.crc32(x.encode(errors="replace")) for x in names], np.uint64)
            for names in (self.object_ids, self.kind_of_action)
        )
        mixed = np.zeros(len(self.cost), np.uint64)
        ends = (ids[self.state_of_choice], ids[self.target_of_choice])
        for part in (kinds[self.action_of_choice], *ends):
            mixed = (mixed ^ mixed >> np.uint64(29) ^ part) * _GOLDEN
        return (mixed >> np.uint64(32)).astype(np.uint32)

    def change(self, name: str) -> ChangeRecord | None:
        """The advice for a change, on offer today or not. None if the name is no change."""
        if name not in self._records:
            change = self._steps.change(name)
            self._records[name] = change and record_of(self.directory, name, change)
        return self._records[name]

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

    def would_show(self, fix: str) -> bool:
        """Whether the collection covers the place of a fix. If not, `is_open` says nothing."""
        return self._steps.would_show(fix)

    def ids_in(self, step: str) -> dict[str, str]:
        return self._steps.ids(step)

    def name_of_id(self, identifier: str) -> str | None:
        return self._steps.name_of(identifier)

    def has_action(self, action: str) -> bool:
        """Like a label, an action stays known when it is on no path, and then selects nothing."""
        steps = self._steps
        return super().has_action(action) or bool(steps.edges(action) or steps.change(action))

    @cached_property
    def _records(self) -> dict[str, ChangeRecord | None]:
        return {}

    @property
    def _steps(self) -> Steps:
        return Steps(self.directory, self.all_labels, self.spellings)
