"""Gauss-Seidel value iteration, as a start for Newton's method on shallow graphs.

In a directory, paths are short and each choice is one edge. Merging a policy's choices saves
nothing there, and a handful of sweeps reaches the answer. Newton's method still judges the result,
and finishes it if need be, so nothing here decides how accurate a solve is.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int
from scipy.sparse import csgraph

from decoyjax.mdp.backends import layout
from decoyjax.mdp.backends.base import Limits
from decoyjax.mdp.backends.groups import Chances, Groups, filled, put
from decoyjax.mdp.backends.pattern import Pattern
from decoyjax.mdp.control import repeat, when
from decoyjax.mdp.dynamics import Dynamics, take, undiscounted
from decoyjax.mdp.logarithm import log
from decoyjax.mdp.masks import finite_part
from decoyjax.mdp.precision import rounding
from decoyjax.mdp.reductions import norms

_DEEPEST = 16
"""A graph is shallow if nearly all its states are within this many moves of an ending."""
_NEARLY_ALL = 0.9
_FEWEST_DISTINCT = 0.6
"""If fewer of a state's moves than this lead to distinct states, merging them pays."""
_HUB = 16
"""A state with more choices than this is a hub. Hubs fill wider groups than other states do."""
_FREE_SWEEPS = 10
"""Until values have spread along the paths, the residual does not fall."""
_SLOWEST = 0.7
"""After that, Newton's method is quicker than sweeps that keep more of the residual than this."""
_MARGIN = 8
"""On the forecast of the residual. Stopping too soon costs a whole Newton step."""
_SINGLE_PASSES = 2
"""States with one choice form chains, and need no exponentials, so they are swept more often."""

Update = Callable[[Float[Array, " S"]], Float[Array, " S"]]


class _Progress(NamedTuple):
    value: Array
    change: Array
    going: Array
    sweeps: Array


class Presolver(eqx.Module):
    """Values are kept in the order of the blocks, to which `targets` refer too."""

    blocks: tuple[Groups, ...]
    """The states with at most one choice, then those with a few, then the hubs."""
    place: Int[Array, " S"]
    """Of each state in that order."""

    @staticmethod
    def suits(pattern: Pattern) -> bool:
        edges = pattern.edges
        endings = np.flatnonzero(np.diff(edges.indptr) == 0)
        if edges.nnz < _FEWEST_DISTINCT * pattern.moves or not endings.size:
            return False
        depth = csgraph.dijkstra(
            edges.T, indices=endings, unweighted=True, limit=_DEEPEST, min_only=True
        )
        return bool(np.isfinite(depth).mean() >= _NEARLY_ALL)

    @classmethod
    def plan(cls, pattern: Pattern) -> Self:
        structure = layout.Structure.of(pattern)
        kind = np.digitize(structure.widths, [2, _HUB + 1])
        members = [np.flatnonzero(kind == k) for k in np.unique(kind)]
        place = np.argsort(np.concatenate(members)).astype(np.int32)
        structure = structure._replace(next_state=place[pattern.next_state])
        blocks = tuple(
            layout.lay_out(structure, states, layout.cheapest_height(structure.widths[states]))
            for states in members
        )
        return cls(*jax.device_put((blocks, place)))

    def improve(
        self, mdp: Dynamics, reward: Array, temperature: Array | None, guess: Array, limits: Limits
    ) -> tuple[Float[Array, " S"], Int[Array, ""]]:
        """A better `guess`, and the sweeps made, which use at most half of the steps allowed.

        At discount 1 the start matters, so there it is left alone.
        """

        def run(given: tuple[Array, Array]) -> tuple[Array, Array]:
            updates = self._updates(mdp, reward, temperature)

            def sweep(state: _Progress) -> _Progress:
                value = state.value
                for update in updates:
                    value = update(value)
                change, size = norms(value - state.value, value)
                rate = change / state.change
                quick = (state.sweeps < _FREE_SWEEPS) | (rate < _SLOWEST)
                # The residual is about the next sweep's change, which saves making that sweep.
                residual = change * jnp.where(state.sweeps > 0, jnp.minimum(_MARGIN * rate, 1), 1)
                going = quick & (residual > jnp.maximum(limits.residual(mdp), rounding(size)))
                sweeps = state.sweeps + 1
                return _Progress(value, change, going & (sweeps < most), sweeps)

            ordered = jnp.concatenate([take(given[0], block.states) for block in self.blocks])
            end = repeat(lambda s: s.going, sweep, _Progress(ordered, limits.tol, wanted, given[1]))
            return take(end.value, self.place), end.sweeps

        most = limits.max_steps // 2
        wanted = ~undiscounted(mdp) & (most > 0)
        return when(wanted, run, (guess, jnp.zeros_like(most)))

    def _updates(self, mdp: Dynamics, reward: Array, temperature: Array | None) -> list[Update]:
        starts = np.cumsum([0] + [len(block.states) for block in self.blocks]).tolist()
        first, *others = (
            _update(block, start, mdp, reward, temperature)
            for block, start in zip(self.blocks, starts, strict=False)
        )
        between = [first] * (_SINGLE_PASSES if _single(self.blocks[0]) else 1)
        return [update for other in others for update in (*between, other)] or between


def _single(block: Groups) -> bool:
    return block.choices.size == len(block.states)


def _update(
    block: Groups, start: int, mdp: Dynamics, reward: Array, temperature: Array | None
) -> Update:
    """One backup of the block's states, with a Newton step on their own retries."""
    discount, (retry, moves, extra) = block.discount(mdp), block.chances(mdp)
    paid, staying = (
        filled(reward, block.choices, -jnp.inf),
        None if retry is None else discount * retry,
    )
    if staying is not None and (_single(block) or temperature is None):
        # Repeating a choice until it works is then the whole answer.
        paid, discount, staying = paid / (1 - staying), discount / (1 - staying), None
    # Without the barrier XLA would gather these again in every sweep.
    paid, discount, chances = lax.optimization_barrier(
        (paid, discount, Chances(staying, moves, extra))
    )

    def soft(q: Array, own: Array, temperature: Array) -> Array:
        if chances.retry is not None:
            q += chances.retry * block.spread(own)
        q = block.stored(q)
        best = finite_part(block.max(q))
        weight = jnp.exp((q - block.spread(best)) * (1 / temperature))
        total = block.sum(weight)
        new = best + temperature * log(total)
        if chances.retry is not None:
            new = own + (new - own) * total / (total - block.sum(weight * chances.retry))
        return jnp.where(total == 0, 0, new)

    def update(value: Array) -> Array:
        q = paid + discount * block.expected(chances, value)
        if _single(block) or temperature is None:
            new = finite_part(block.max(q))
        else:
            new = soft(q, value[start : start + len(block.states)], temperature)
        if _single(block) or value.ndim > 1:
            return lax.dynamic_update_slice_in_dim(value, new, start, 0)
        # Fused into an update in place, the logarithm would not vectorise.
        return put(value, start + jnp.arange(len(new), dtype=jnp.int32), new)

    return update
