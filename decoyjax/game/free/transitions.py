"""One type's transition probabilities, as a function of the numbers of [model]."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from decoyjax.game.follower import Follower
from decoyjax.mdp.dynamics import take
from decoyjax.problem.attempts import attempt_chances
from decoyjax.problem.chances import Attempts, NamedAttempts, Slips, detected_state
from decoyjax.problem.free.model import MOST_SLIP
from decoyjax.problem.graph import AttackGraph

Read = Callable[[str], Array | None]
"""The present numbers of one of this type's blocks, if it has that block."""


class Slipping(NamedTuple):
    straight: Float[Array, " T"]
    veering: Float[Array, " T"]
    """The probabilities at the least slip and at the most."""

    @classmethod
    def of(cls, record: Slips, follower: Follower) -> Self:
        where = _in_graph(follower)
        return cls(*(record.rows(slip)[where] * (where[0] >= 0) for slip in (0.0, MOST_SLIP)))

    def probabilities(self, read: Read) -> Float[Array, " T"]:
        share = jnp.asarray(read("slip"))[0] / MOST_SLIP
        return (1 - share) * self.straight + share * self.veering


class Attempting(NamedTuple):
    success: Float[Array, " T"]
    """The loaded chance of the attempt. For an outcome that the model lists, its probability."""
    action: Int[Array, " T"]
    """-1 where the attempt does not take its action's chance."""
    outcome: Bool[Array, "3 T"]
    """Whether the transition is a retry, a success and a detection. A loop is two of them."""

    @classmethod
    def of(cls, graph: AttackGraph, roomy: AttackGraph, follower: Follower) -> Self:
        record = graph.chances
        assert isinstance(record, Attempts)
        choice, state = _in_graph(follower)
        target, success = (x[choice] for x in record.successes(graph))
        listed, action = (target < 0) | (choice < 0), np.full(len(choice), -1, np.int32)
        if isinstance(record, NamedAttempts):
            action = np.where(record.varying(graph)[choice], graph.action_of_choice[choice], action)
        ends = np.stack(np.broadcast_arrays(graph.state_of_choice[choice], target, -1))
        ends[2] = detected_state(roomy)
        outcome = np.where(listed, np.array([[False], [True], [False]]), ends == state)
        success = np.where(listed, np.asarray(follower.mdp.probabilities), success)
        return cls(success, np.where(listed, -1, action).astype(np.int32), outcome)  # pyright: ignore[reportArgumentType]

    def probabilities(self, read: Read) -> Float[Array, " T"]:
        success = self.success
        if (chances := read("chances")) is not None:
            success = jnp.where(
                self.action < 0, success, take(chances, jnp.maximum(self.action, 0))
            )
        each = attempt_chances(success, jnp.asarray(read("detection"))[0])
        return sum(jnp.where(kind, x, 0) for kind, x in zip(self.outcome, each, strict=True))  # pyright: ignore[reportReturnType]


Transitions = Slipping | Attempting


def _in_graph(follower: Follower) -> tuple[np.ndarray, np.ndarray]:
    """[T] each transition's choice and next state, by the graph's numbers."""
    mdp = follower.mdp
    choice = np.asarray(follower.choices)[np.asarray(mdp.choice_of_transition)]
    return choice, np.asarray(follower.states)[np.asarray(mdp.next_state)]
