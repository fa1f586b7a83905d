"""The MDP that users build."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from decoyjax.errors import InputError
from decoyjax.mdp import checks, inputs
from decoyjax.mdp.backends.base import Backend
from decoyjax.mdp.backends.selection import Solver, needs_no_plan, select, select_unplanned
from decoyjax.mdp.dynamics import MOST_DISCOUNT, Dynamics

_MOST_PLANNED_UNDER_TRACE = 2**20
"""A plan for more transitions, made anew in each trace, would swell the program that holds it."""


class MDP(Dynamics):
    """A tabular Markov decision process without its reward, as a pytree.

    Build it with `from_dense`, `from_successors` or `from_sparse`. It has S states, C choices and T
    stored transitions, where a choice is one action in one state. A state without actions is worth
    0. The float leaves are `probabilities`, `discount` and `initial`.

    Attributes:
        probabilities: [T] The chance of each transition, in order of choice and then of next state.
            Successors that are traced, or very many, may keep the order in which they were given.
        discount: One number, or [S] with one for each state.
        initial: [S] The distribution of the first state.
        choice_of_transition: [T] The choice that each transition belongs to.
        next_state: [T] The state that each transition leads to.
        state_of_choice: [C] The state that each choice belongs to, ascending.
        num_states: S.
        num_choices: C.
        choice_shape: The shape of rewards and policies: (C,) if built sparse, else (S, A).
        solver: The back end that solves this MDP: "dense", "acyclic" or "iterative".
    """

    initial: Float[Array, " S"]
    choice_shape: tuple[int, ...] = eqx.field(static=True)
    backend: Backend
    mark: Int[Array, ""]
    """See `discount_mark`."""

    # `jax.jit(mdp.replace)` hashes the MDP, and its arrays cannot be hashed.
    __hash__ = object.__hash__  # pyright: ignore[reportAssignmentType]

    @classmethod
    def from_dense(
        cls,
        P: ArrayLike,
        *,
        discount: ArrayLike = 0.95,
        initial: ArrayLike | None = None,
        solver: Solver = "auto",
    ) -> Self:
        """Build an MDP in which every state has the same number of actions.

        Args:
            P: [S, A, S] The chance of each next state. A row sums to 1, or to 0 for an action that
                ends the episode. Rows within 1e-4 of 1 are rescaled. P may be traced. Then every
                entry is stored, and what a row lacks of 1 is the chance that the episode ends.
            discount: One number from 0 to 1, or [S]. A state with discount 0 ends the episode.
            initial: [S] The distribution of the first state, by default uniform.
            solver: "dense", "acyclic" or "iterative". "auto" picks one from the structure.

        Returns:
            An MDP whose rewards and policies have the shape [S, A].

        Raises:
            InputError: If a shape is wrong, or a row, `discount` or `initial` is out of range.

        Examples:
            >>> import decoyjax as dj
            >>> P = [[[1.0, 0.0], [0.0, 1.0]], [[0.0, 1.0], [1.0, 0.0]]]  # stay, or switch
            >>> dj.MDP.from_dense(P, discount=0.9).choice_shape
            (2, 2)
        """
        P = P.todense() if inputs.is_jax_sparse(P) else P  # pyright: ignore[reportAttributeAccessIssue]
        shape = np.shape(P)
        if len(shape) != 3 or shape[0] != shape[2]:
            raise InputError(f"P has shape {shape}. It must be [states, actions, states].")
        states, actions, _ = shape
        if checks.traced(P):
            backend = select_unplanned(solver, states, actions, None)
            chances, indices = inputs.listed(lax.broadcasted_iota(jnp.int32, shape, 2), P)
            mdp = cls._of(chances, indices, states, backend, discount, initial)
            return mdp.unchecked(choice_shape=(states, actions), is_matrix=True)
        rows = inputs.wide_enough(P).reshape(states * actions, states)
        owners = np.repeat(np.arange(states), actions)
        mdp = cls.from_sparse(rows, owners, discount=discount, initial=initial, solver=solver)
        return mdp.unchecked(choice_shape=(states, actions))

    @classmethod
    def from_successors(
        cls,
        next_state: ArrayLike,
        probability: ArrayLike,
        *,
        discount: ArrayLike = 0.95,
        initial: ArrayLike | None = None,
        solver: Solver = "auto",
    ) -> Self:
        """Build an MDP from the K outcomes of each action, as a vmapped step function gives them.

        Both arrays may be traced, so one `vmap` solves different models of one shape.

        Args:
            next_state: [S, A, K] Integers: the state that each outcome leads to. Repeats add up. If
                they are traced, one that is out of range gives solves that do not converge.
            probability: The chance of each outcome, in any shape that broadcasts to [S, A, K].
                Rows sum as for `from_dense`.
            discount: One number from 0 to 1, or [S]. A state with discount 0 ends the episode.
            initial: [S] The distribution of the first state, by default uniform.
            solver: "dense", "acyclic" or "iterative". "auto" picks one from the structure.

        Returns:
            An MDP whose rewards and policies have the shape [S, A].

        Raises:
            InputError: If a shape is wrong, or a number that is not traced is out of range.

        Examples:
            >>> import decoyjax as dj
            >>> next_state = [[[0, 1]], [[1, 0]]]  # one action, which stays or else switches
            >>> dj.MDP.from_successors(next_state, [0.9, 0.1]).choice_shape
            (2, 1)
        """
        targets, given = checks.checked_successors(next_state, probability)
        states, actions, outcomes = targets.shape
        owners = np.repeat(np.arange(states), actions)

        def planned(chances: Any) -> Self:
            rows = inputs.from_successors(np.asarray(targets), chances)
            mdp = cls.from_sparse(rows, owners, discount=discount, initial=initial, solver=solver)
            return mdp.unchecked(choice_shape=(states, actions))

        known = not checks.traced(targets)
        if known and not checks.traced(given):
            simple = solver in ("auto", "iterative") and needs_no_plan(targets)
            if not (simple and checks.rows_are_whole(given, outcomes)):
                return planned(given)
        elif known and targets.size <= _MOST_PLANNED_UNDER_TRACE:
            chances = inputs.rescaled(given, targets.shape)
            # Random stand-ins, since rows that share their successors need not share their chances.
            stand_in = np.random.default_rng(0).dirichlet(np.ones(outcomes), (states, actions))
            mdp = planned(stand_in.astype(chances.dtype))
            return mdp.unchecked(probabilities=inputs.merged(targets, chances))
        backend = select_unplanned(solver, states, actions, outcomes)
        chances, indices = inputs.listed(targets, given)
        mdp = cls._of(chances, indices, states, backend, discount, initial)
        return mdp.unchecked(choice_shape=(states, actions))

    @classmethod
    def from_sparse(
        cls,
        P: Any,
        state_of_choice: ArrayLike,
        *,
        discount: ArrayLike = 0.95,
        initial: ArrayLike | None = None,
        solver: Solver = "auto",
    ) -> Self:
        """Build an MDP from a sparse matrix. States may have different numbers of actions.

        Args:
            P: [C, S] A SciPy, BCOO or BCSR matrix with one row for each choice, in order of state.
                Rows sum as for `from_dense`. It may not be traced: use `replace` for that.
            state_of_choice: [C] The state that each row belongs to, ascending.
            discount: One number from 0 to 1, or [S]. A state with discount 0 ends the episode.
            initial: [S] The distribution of the first state, by default uniform.
            solver: "dense", "acyclic" or "iterative". "auto" picks one from the structure.

        Returns:
            An MDP whose rewards and policies have the shape [C]. Its `probabilities` are P's stored
            entries, by row and then by column.

        Raises:
            InputError: If a shape is wrong, the structure is traced, or a number is out of range.

        Examples:
            >>> from scipy import sparse
            >>> import decoyjax as dj
            >>> P = sparse.csr_array([[1.0, 0.0], [0.5, 0.5]])  # state 1 has no actions
            >>> mdp = dj.MDP.from_sparse(P, state_of_choice=[0, 0])
            >>> mdp.num_states, mdp.num_choices
            (2, 2)
        """
        if len(np.shape(P)) != 2:
            raise InputError(f"P has shape {np.shape(P)}. It must be [choices, states].")
        checks.check_concrete(P, "P")
        checks.check_concrete(state_of_choice, "state_of_choice")
        state = np.asarray(state_of_choice)
        rows = inputs.from_matrix(P, state)
        choices, states = np.shape(P)
        state = state.astype(np.int32)
        choice = np.repeat(np.arange(choices, dtype=np.int32), np.diff(rows.indptr))
        # Planned first, so that its temporary arrays are gone before the copies below are made.
        backend = select(solver, rows, state, choice)
        indices = jax.device_put((choice, rows.indices.astype(np.int32), state))
        mdp = cls._of(inputs.floats(rows.data), indices, states, backend, discount, initial)
        return mdp.unchecked(is_matrix=rows.nnz == choices * states)

    @classmethod
    def _of(
        cls,
        probabilities: Array,
        indices: inputs.Indices,
        states: int,
        backend: Backend,
        discount: Any,
        initial: Any,
    ) -> Self:
        choice, next_state, state = indices
        initial = np.full(states, 1 / states) if initial is None else initial
        checks.check_discount(discount, states)
        checks.check_initial(initial, states)
        return cls(
            probabilities=probabilities,
            discount=inputs.floats(discount, probabilities.dtype),
            choice_of_transition=choice,
            next_state=next_state,
            state_of_choice=state,
            num_states=states,
            initial=inputs.floats(initial, probabilities.dtype),
            choice_shape=state.shape,
            backend=backend,
            mark=discount_mark(discount),
        )

    @property
    def solver(self) -> str:
        """The path that solves this MDP: "dense", "acyclic" or "iterative"."""
        return self.backend.name

    def with_discount(self, discount: Array, mark: Array | None = None) -> Self:
        """Unchecked, and with nothing known of the discount unless its `mark` is given."""
        mark = discount_mark(None) if mark is None else mark
        return self.unchecked(discount=discount, mark=mark, discounted=False, contracting=False)

    def replace(
        self,
        *,
        probabilities: ArrayLike | None = None,
        discount: ArrayLike | None = None,
        initial: ArrayLike | None = None,
    ) -> Self:
        """Keep the structure and put in other numbers, which may be traced.

        Use it to differentiate or to map over transitions, discounts or starts.

        Args:
            probabilities: [T], lined up with `choice_of_transition` and `next_state`. They are not
                rescaled: what a row lacks of 1 is the chance that the episode ends.
            discount: One number from 0 to 1, or [S].
            initial: [S] The distribution of the first state.

        Returns:
            A new MDP. Whatever was not given stays as it is.

        Raises:
            InputError: If a shape is wrong or a number is out of range. Traced probabilities cannot
                be refused, so impossible ones become NaN.
        """
        mdp = self.unchecked(contracting=False)
        if probabilities is not None:
            if np.shape(probabilities) != self.next_state.shape:
                raise InputError(f"probabilities must have shape {self.next_state.shape}.")
            mdp = mdp.unchecked(probabilities=inputs.replaced(self, probabilities))
        dtype = mdp.probabilities.dtype
        if discount is not None:
            checks.check_discount(discount, self.num_states)
            mdp = mdp.with_discount(inputs.floats(discount, dtype), discount_mark(discount))
        if initial is not None:
            checks.check_initial(initial, self.num_states)
            mdp = mdp.unchecked(initial=inputs.floats(initial, dtype))
        return mdp


def discount_mark(discount: Any) -> Int[Array, ""]:
    """A 0 whose type is weak exactly if the discount is known to be at most MOST_DISCOUNT.

    Such an MDP compiles in half the time. A static field would say so too, but then MDPs with
    different discounts could not be stacked, or carried through one loop. JAX compiles anew for a
    weak type as well, and makes it strong wherever the two kinds meet.
    """
    known = discount is not None and not checks.traced(discount)
    with jax.enable_x64(False):
        return jax.device_put(
            0 if known and np.asarray(discount).max() <= MOST_DISCOUNT else np.int32(0)
        )
