"""An attack graph in its owner's terms: named states, actions and labels."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

from decoyjax.errors import InputError, suggestion
from decoyjax.problem.chances import Attempts, Slips


@dataclass(frozen=True, eq=False, repr=False)
class Changes:
    """n things that an administrator can do, and the K causes that give the attacker his choices.

    Any one change that covers a cause ends it. A choice goes once all its causes have ended, and
    one that has no cause here is permanent.
    """

    names: Sequence[str]
    covers: sparse.csr_array
    """[n, K] 1 where a change ends a cause."""
    choice_of_cause: np.ndarray
    """[K], ascending."""


@dataclass(frozen=True, eq=False, repr=False)
class AttackGraph:
    """A model of a network, with named states, actions and labels.

    The importers and `from_networkx` build it. It has S states and C choices, where a choice is one
    action in one state. `states` and `labels` may be lazy, so that a million states need no million
    strings.

    Attributes:
        transitions: [C, S] A SciPy CSR array in canonical form, with no stored zeros. Each row sums
            to 1.
        state_of_choice: [C] The state that each choice belongs to, ascending.
        action_of_choice: [C] Indices into `actions`.
        cost: [C] What the attacker pays for each attempt.
        states: [S] The names of the states.
        actions: The distinct action names.
        labels: The state indices under each label other than a state's own name.
        action_groups: Names that cover several actions, such as an exploit or a vulnerability id.
        start: The start labels and their probabilities, for a problem that names none.
        targets: The targets and their rewards, for a problem that names none.
        sensors: Labels that are sensors in every problem.
    """

    transitions: sparse.csr_array
    state_of_choice: np.ndarray
    action_of_choice: np.ndarray
    cost: np.ndarray
    states: Sequence[str]
    actions: Sequence[str]
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)
    action_groups: Mapping[str, Sequence[int]] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    targets: Mapping[str, float] = field(default_factory=dict)
    sensors: Sequence[str] = ()
    grid_shape: tuple[int, int] | None = None
    """Rows and columns, if the states are grid cells named "row,col"."""
    places: Sequence[str] | None = None
    """The labels that can hold a tripwire, where a state is a set of facts and not a place."""
    fixable: Sequence[str] | None = None
    """The actions and groups that an administrator can fix, each wherever it occurs. By default
    a fix is one state-action pair."""
    permanent: np.ndarray | None = None
    """[C] mask of the choices that cannot be removed, such as a directory's own structure."""
    names: Mapping[str, str] = field(default_factory=dict)
    """The readable name of each label or action that has one. Either name finds it."""
    changes: Callable[[], Changes] | None = None
    """Works out what `on = "changes"` offers, if the model knows the causes of its choices."""
    tripwires: Sequence[str] = ()
    """Labels at which the model's own files say that a tripwire is in place."""
    chances: Slips | Attempts | None = None
    """How `transitions` follows from settings, if it does."""
    blind_spots: Sequence[str] = ()
    """Sentences on what was not collected, and the paths that could therefore not be checked."""

    def __repr__(self) -> str:
        return f"AttackGraph({len(self.states)} states, {len(self.state_of_choice)} choices)"

    def readable(self, name: str) -> str:
        """What to show people for a label or an action."""
        return self.names.get(name, name)

    def spellings(self, name: str) -> list[str]:
        """`name`, then the other names of the same label or action."""
        readable = self.readable(name)
        return list(dict.fromkeys([name, readable, *self._former_names.get(readable, ())]))

    def has_label(self, label: str) -> bool:
        return any(x in self.labels or self._state(x) is not None for x in self.spellings(label))

    def has_action(self, action: str) -> bool:
        return any(x in self.action_groups or x in self.actions for x in self.spellings(action))

    def still_exists(self, step: str) -> bool:
        """Whether the model has all that a tripwire or a fix names, if only outside this graph."""
        return False

    def ids_in(self, step: str) -> dict[str, str]:
        """Ids that outlast the names in a tripwire or a fix, by those names."""
        return {}

    def name_of_id(self, identifier: str) -> str | None:
        """Today's name of what has one of those ids, if it is still there."""
        return None

    def choice_hashes(self) -> np.ndarray | None:
        """[C] 32-bit numbers by which a later model of the same network knows each choice."""
        return None

    def states_under(self, label: str) -> np.ndarray:
        """The indices of the states that `label` names."""
        spellings = self.spellings(label)
        for name in spellings:
            if name in self.labels:
                return np.asarray(self.labels[name])
        if (state := self.state_named(label)) is not None:
            return np.array([state])
        raise InputError(f"unknown label {label!r}. {self._hint(label, self.labels, self.states)}")

    def state_named(self, name: str) -> int | None:
        """The state that has this name as its own."""
        return next((x for x in map(self._state, self.spellings(name)) if x is not None), None)

    def actions_under(self, action: str) -> list[int]:
        """The indices of the actions that an action or a group of actions names."""
        if not self.has_action(action):
            hint = self._hint(action, self.action_groups, self.actions)
            raise InputError(f"unknown action {action!r}. {hint}")
        spellings = self.spellings(action)
        named = [number for name in spellings for number in self.action_groups.get(name, ())]
        return named + [self.actions.index(name) for name in spellings if name in self.actions]

    def choices_under(self, action: str) -> np.ndarray:
        """A [C] mask of the choices that an action or a group of actions names."""
        return np.isin(self.action_of_choice, self.actions_under(action))

    def _hint(self, name: str, *known: Iterable[str]) -> str:
        return suggestion(name, (x for own in chain(*known) for x in self.spellings(own)))

    def _state(self, name: str) -> int | None:
        if isinstance(self.states, list | tuple):
            return self._state_numbers.get(name)
        return self.states.index(name) if name in self.states else None

    @cached_property
    def _state_numbers(self) -> dict[str, int]:
        """A problem may name thousands of states, and a list would be searched for each."""
        return {self.states[number]: number for number in reversed(range(len(self.states)))}

    @cached_property
    def _former_names(self) -> dict[str, list[str]]:
        former: dict[str, list[str]] = {}
        for name, readable in self.names.items():
            former.setdefault(readable, []).append(name)
        return former
