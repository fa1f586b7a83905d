"""The MDP that users build."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy import sparse

from decoyjax.errors import InputError
from decoyjax.mdp import checks
from decoyjax.mdp.backends.base import Backend
from decoyjax.mdp.backends.selection import Solver, select
from decoyjax.mdp.dynamics import Dynamics, add_by, take

_EXACT = 1e-15
"""A row whose sum is this near to 1 is as exact as float64 can make it."""


class MDP(Dynamics):
    """A tabular Markov decision process without its reward, as a pytree.

    Build it with `from_dense` or `from_sparse`. It has S states, C choices and T stored
    transitions, where a choice is one action in one state. A state without actions is worth 0. The
    float leaves are `probabilities`, `discount` and `initial`.

    Attributes:
        probabilities: [T] The chance of each transition, in order of choice and then of next state.
        discount: One number, or [S] with one for each state.
        initial: [S] The distribution of the first state.
        choice_of_transition: [T] The choice that each transition belongs to.
        next_state: [T] The state that each transition leads to.
        state_of_choice: [C] The state that each choice belongs to, ascending.
        num_states: S.
        num_choices: C.
        choice_shape: The shape of rewards and policies: (S, A) if built dense, else (C,).
        solver: The back end that solves this MDP: "dense", "acyclic" or "iterative".
    """

    initial: Float[Array, " S"]
    choice_shape: tuple[int, ...] = eqx.field(static=True)
    backend: Backend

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
        P = P.todense() if _is_jax_sparse(P) else P  # pyright: ignore[reportAttributeAccessIssue]
        shape = np.shape(P)
        if len(shape) != 3 or shape[0] != shape[2]:
            raise InputError(f"P has shape {shape}. It must be [states, actions, states].")
        states, actions, _ = shape
        known = np.full(shape, 1 / states) if checks.traced(P) else _wide_enough(P)
        rows = known.reshape(states * actions, states)
        owners = np.repeat(np.arange(states), actions)
        mdp = cls.from_sparse(rows, owners, discount=discount, initial=initial, solver=solver)
        mdp = mdp.unchecked(choice_shape=(states, actions))
        if checks.traced(P):
            return mdp.unchecked(probabilities=_checked(mdp, jnp.ravel(P), rescale=True))
        return mdp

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
        rows = _from_jax(P) if _is_jax_sparse(P) else sparse.csr_array(P)
        state = np.asarray(state_of_choice)
        if not rows.has_canonical_format:
            rows = rows.copy()
            rows.sum_duplicates()
        choices, states = np.shape(P)
        checks.check_owners(state, choices, states)
        rows = _rescaled(rows, checks.check_rows(rows, state))
        if not rows.nnz:  # XLA cannot gather from an empty array.
            rows = sparse.csr_array(([0.0], ([0], [state[0]])), (choices, states))
        state, next_state = (x.astype(np.int32) for x in (state, rows.indices))
        choice = np.repeat(np.arange(choices, dtype=np.int32), np.diff(rows.indptr))
        # Planned first, so that its temporary arrays are gone before the copies below are made.
        backend = select(solver, states, state, choice, next_state)
        probabilities = _floats(rows.data)
        mdp = cls(
            probabilities=probabilities,
            discount=probabilities,
            choice_of_transition=jax.device_put(choice),
            next_state=jax.device_put(next_state),
            state_of_choice=jax.device_put(state),
            num_states=states,
            initial=probabilities,
            choice_shape=(choices,),
            backend=backend,
        )
        uniform = np.full(states, 1 / states)
        return mdp.replace(discount=discount, initial=uniform if initial is None else initial)

    @property
    def solver(self) -> str:
        """The path that solves this MDP: "dense", "acyclic" or "iterative"."""
        return self.backend.name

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
        changed: dict[str, Any] = {"contracting": False}
        if probabilities is not None:
            if np.shape(probabilities) != self.next_state.shape:
                raise InputError(f"probabilities must have shape {self.next_state.shape}.")
            changed["probabilities"] = _checked(self, probabilities, rescale=False)
        dtype = changed.get("probabilities", self.probabilities).dtype
        if discount is not None:
            checks.check_discount(discount, self.num_states)
            changed["discount"] = _floats(discount, dtype)
        if initial is not None:
            checks.check_initial(initial, self.num_states)
            changed["initial"] = _floats(initial, dtype)
        return self.unchecked(**changed)


def _checked(mdp: MDP, probabilities: Any, *, rescale: bool) -> Array:
    """Traced rows cannot be refused, so impossible ones become NaN.

    Rows in half precision are always rescaled, since their rounding alone would leak.
    """
    dtype, choice = getattr(probabilities, "dtype", np.dtype(float)), mdp.choice_of_transition
    coarse = float(jnp.finfo(dtype).eps) if dtype in (jnp.bfloat16, jnp.float16) else 0
    slack, p = max(checks.SLACK, coarse), _floats(probabilities)
    if not (coarse or any(map(checks.traced, (probabilities, choice)))):
        where = (np.asarray(choice), np.asarray(mdp.next_state))
        rows = sparse.csr_array(
            (np.asarray(probabilities, float), where), (mdp.num_choices, mdp.num_states)
        )
        checks.check_rows(rows, np.asarray(mdp.state_of_choice), whole=False)
        return p
    totals = take(add_by(p, choice, mdp.num_choices), choice)
    if rescale or coarse:
        p /= jnp.where(jnp.abs(totals - 1) <= slack, totals, 1)
    return p * jnp.where((totals <= 1 + slack) & (p >= -slack), 1, jnp.nan).astype(p.dtype)


def _rescaled(rows: sparse.csr_array, totals: np.ndarray) -> sparse.csr_array:
    """Over a long horizon, a row that sums to 1.00002 would compound."""
    if (off := (np.abs(totals - 1) > _EXACT) & (totals > 0)).any():
        rows = sparse.csr_array(rows, dtype=np.result_type(rows.dtype, np.float32), copy=True)
        rows.data /= np.repeat(np.where(off, totals, 1), np.diff(rows.indptr))
    return rows


def _is_jax_sparse(x: Any) -> bool:
    return type(x).__module__.startswith("jax.experimental.sparse")


def _from_jax(P: Any) -> sparse.csr_array:
    if not hasattr(P, "n_batch") or P.n_batch or P.n_dense:
        raise InputError("P must be a BCOO or BCSR matrix without batch or dense axes. Convert it.")
    if hasattr(P, "to_bcoo"):
        with jax.ensure_compile_time_eval():
            P = P.to_bcoo()
    data, indices = _wide_enough(P.data), np.asarray(P.indices)
    stored = (indices < P.shape).all(axis=1)  # Padding points past the end.
    return sparse.csr_array((data[stored], tuple(indices[stored].T)), P.shape)


def _wide_enough(x: Any) -> np.ndarray:
    """SciPy has no half precision."""
    x = np.asarray(x)
    return x.astype(np.promote_types(x.dtype, np.float32), copy=False)


def _floats(x: Any, dtype: Any = None) -> Array:
    if not checks.traced(x):
        x = np.asarray(x)
    if dtype is None:
        dtype = jax.dtypes.canonicalize_dtype(np.float32 if x.dtype == np.float32 else float)
    # A copy, since on the CPU a device array may share memory that its owner later changes.
    return x.astype(dtype) if checks.traced(x) else jax.device_put(np.array(x, dtype))
