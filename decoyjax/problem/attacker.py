"""One attacker type on his own graph, with every label resolved to indices."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from decoyjax.problem.graph import AttackGraph


@dataclass(frozen=True, eq=False)
class Attacker:
    name: str
    weight: float
    temperature: float
    shannon: bool
    aware: bool
    can_quit: bool
    belief: float
    """The share of the fake reward that he believes in."""
    graph: AttackGraph
    initial: np.ndarray
    """[S] start probabilities."""
    ending: np.ndarray
    """[S] Ending codes. Candidates are not marked."""
    targets: Mapping[str, float]
    decoys: list[np.ndarray]
    """The states of each decoy, then of each candidate."""

    @property
    def decoy_states(self) -> np.ndarray:
        """[S] mask of the states under any decoy or candidate."""
        mask = np.zeros(len(self.ending), bool)
        for states in self.decoys:
            mask[states] = True
        return mask
