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
from decoyjax.mdp.dynamics import Dynamics


class MDP(Dynamics):
    """A tabular MDP without its reward, as a pytree. Build it with `from_dense` or `from_sparse`.

    Its float leaves are `probabilities`, `discount` and `initial`. A state without actions is
    worth 0, and `discount` may be one number or one per state.
    """

    initial: Float[Array, " S"]
    choice_shape: tuple[int, ...] = eqx.field(static=True)
    """The shape of rewards and policies: (S, A) if built dense, else (C,)."""
    _backend: Backend

    @classmethod
    def from_dense(
        cls,
        P: ArrayLike,
        *,
        discount: ArrayLike = 0.95,
        initial: ArrayLike | None = None,
        solver: Solver = "auto",
    ) -> Self:
        """From P[S, A, S]. A row sums to 1, or to 0 for an action that ends the episode.

        Rounded rows are rescaled. `initial` is uniform by default. P may be traced, and then
        every entry is kept.
        """
        shape = np.shape(P)
        if len(shape) != 3 or shape[0] != shape[2]:
            raise InputError(f"P has shape {shape}. It must be [states, actions, states].")
        states, actions, _ = shape
        known = np.full(shape, 1 / states) if checks.traced(P) else _wide_enough(P)
        rows = known.reshape(states * actions, states)
        owners = np.repeat(np.arange(states), actions)
        mdp = cls.from_sparse(rows, owners, discount=discount, initial=initial, solver=solver)
        mdp = mdp._with(choice_shape=(states, actions))
        if not checks.traced(P):
            return mdp
        totals = jnp.sum(P, axis=2, keepdims=True)
        return mdp.replace(probabilities=jnp.ravel(P / jnp.where(totals == 0, 1, totals)))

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
        """From a SciPy sparse P[C, S], with a row per state-action pair, in order of state.

        `probabilities` holds P's stored entries, by row and then by column.
        """
        if np.ndim(P) != 2:
            raise InputError(f"P has shape {np.shape(P)}. It must be [choices, states].")
        rows, state = sparse.csr_array(P), np.asarray(state_of_choice)
        if not rows.has_canonical_format:
            rows = rows.copy()
            rows.sum_duplicates()
        choices, states = np.shape(P)
        checks.check_owners(state, choices, states)
        totals = checks.check_rows(rows, state)
        if (off := (np.abs(totals - 1) > 1e-15) & (totals > 0)).any():
            # Over a long horizon, a row that sums to 1.00002 would compound.
            rows = sparse.csr_array(rows, dtype=np.result_type(rows.dtype, np.float32), copy=True)
            rows.data /= np.repeat(np.where(off, totals, 1), np.diff(rows.indptr))
        if not rows.nnz:  # XLA cannot gather from an empty array.
            rows = sparse.csr_array(([0.0], ([0], [state[0]])), (choices, states))
        state, next_state = (x.astype(np.int32) for x in (state, rows.indices))
        choice = np.repeat(np.arange(choices, dtype=np.int32), np.diff(rows.indptr))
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
            _backend=select(solver, states, state, choice, next_state),
        )
        uniform = np.full(states, 1 / states)
        return mdp.replace(discount=discount, initial=uniform if initial is None else initial)

    @property
    def solver(self) -> str:
        """The path that solves this MDP: "dense", "acyclic" or "iterative"."""
        return self._backend.name

    def replace(
        self,
        *,
        probabilities: ArrayLike | None = None,
        discount: ArrayLike | None = None,
        initial: ArrayLike | None = None,
    ) -> Self:
        """The same structure with other numbers, which may be traced."""
        changed = {}
        if probabilities is not None:
            if np.shape(probabilities) != self.next_state.shape:
                raise InputError(f"probabilities must have shape {self.next_state.shape}.")
            changed["probabilities"] = _floats(probabilities)
        dtype = changed.get("probabilities", self.probabilities).dtype
        if discount is not None:
            checks.check_discount(discount, self.num_states)
            changed["discount"] = _floats(discount, dtype)
        if initial is not None:
            checks.check_initial(initial, self.num_states)
            changed["initial"] = _floats(initial, dtype)
        return self._with(**changed)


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


def by_choice(mdp: MDP, x: ArrayLike, name: str) -> tuple[MDP, Float[Array, " C"]]:
    """`x` as a flat array, and the MDP in the float type that the two share."""
    x = jnp.asarray(x)
    if x.shape != mdp.choice_shape:
        raise InputError(
            f"{name} has shape {x.shape}, but this MDP needs {mdp.choice_shape}: "
            "one number for each state-action pair."
        )
    dtype = np.result_type(mdp.probabilities.dtype, x.dtype if x.dtype.kind == "f" else np.float32)
    floats = {
        key: getattr(mdp, key).astype(dtype) for key in ("probabilities", "discount", "initial")
    }
    return mdp._with(**floats), x.astype(dtype).ravel()


def by_state(mdp: MDP, x: ArrayLike, name: str) -> Float[Array, " S"]:
    x = jnp.asarray(x)
    if x.shape != (mdp.num_states,):
        raise InputError(f"{name} has shape {x.shape}, but this MDP has {mdp.num_states} states.")
    return x.astype(mdp.probabilities.dtype)
