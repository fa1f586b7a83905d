"""An attack graph in its owner's terms: named states, actions and labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
from scipy import sparse

from decoyjax.errors import InputError, suggestion


@dataclass(frozen=True, eq=False, repr=False)
class AttackGraph:
    """S states and C choices, a choice being one action in one state.

    `states` and `labels` may be lazy, so that a million states need no million strings.
    """

    transitions: sparse.csr_array
    """[C, S] in canonical form with no stored zeros. Each row sums to 1."""
    state_of_choice: np.ndarray
    """[C], ascending."""
    action_of_choice: np.ndarray
    """[C] indices into `actions`."""
    cost: np.ndarray
    """[C], paid per attempt."""
    states: Sequence[str]
    actions: Sequence[str]
    """The distinct action names."""
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The state indices under each label other than a state's own name."""
    action_groups: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """Names that cover several actions, such as an exploit or a vulnerability id."""
    start: Mapping[str, float] = field(default_factory=dict)
    """The start labels and their probabilities, for a problem that names none."""
    targets: Mapping[str, float] = field(default_factory=dict)
    """The targets and their rewards, for a problem that names none."""
    sensors: Sequence[str] = ()
    """Labels that are sensors in every problem."""
    grid_shape: tuple[int, int] | None = None
    """Rows and columns, if the states are grid cells named "row,col"."""
    places: Sequence[str] | None = None
    """The labels that can hold a tripwire, where a state is a set of facts and not a place."""
    fixable: Sequence[str] | None = None
    """The actions and groups that an administrator can fix, each wherever it occurs. By default
    a fix is one state-action pair."""
    permanent: np.ndarray | None = None
    """[C] mask of the choices that cannot be removed, such as a directory's own structure."""

    def __repr__(self) -> str:
        return f"AttackGraph({len(self.states)} states, {len(self.state_of_choice)} choices)"

    def states_under(self, label: str) -> np.ndarray:
        """The indices of the states that `label` names."""
        if label in self.labels:
            return np.asarray(self.labels[label])
        try:
            return np.array([self.states.index(label)])
        except ValueError:
            hint = suggestion(label, chain(self.labels, self.states))
            raise InputError(f"unknown label {label!r}. {hint}") from None

    def choices_under(self, action: str) -> np.ndarray:
        """A [C] mask of the choices that an action or a group of actions names."""
        named = list(self.action_groups.get(action, ()))
        if action in self.actions:
            named.append(self.actions.index(action))
        elif action not in self.action_groups:
            hint = suggestion(action, chain(self.action_groups, self.actions))
            raise InputError(f"unknown action {action!r}. {hint}")
        return np.isin(self.action_of_choice, named)
