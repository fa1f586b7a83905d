"""L-BFGS from several starts at once, which finds the best hill and most of its height.

Each round tries one point in each lane. A line search inside the round would make every lane wait
for the slowest, and could not start each solve from the last.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from decoyjax.fitting.box import Box
from decoyjax.fitting.likelihood import Guesses, Likelihood
from decoyjax.game.compiling import Optimisation, compiled

_LBFGS = optax.scale_by_lbfgs(memory_size=20)
_MOST_ROUNDS = 400
_LONGEST_MOVE = 2.0
"""In logarithms and logits."""
_SUFFICIENT, _BACK, _LEAST_CURVATURE = 1e-4, 0.3, 0.2
"""Armijo's share of the promised gain, the factor on a failed step, and Powell's damping."""
_SETTLED, _RIVAL_SETTLED = 1e-6, 1e-1
"""A lane is done when its next step promises less log-likelihood than this."""
_TIE = 1e-3
_WINDOW, _HOPE = 6, 5
"""A lane is given up if this many times its gain in the last rounds would not make it the best."""


class Lane(NamedTuple):
    z: Float[Array, " K"]
    values: Float[Array, " K"]
    loss: Float[Array, ""]
    slope: Float[Array, " K"]
    direction: Float[Array, " K"]
    length: Float[Array, ""]
    memory: Any
    guesses: Guesses


def started(likelihood: Likelihood, box: Box, z: np.ndarray, effort: Optimisation) -> Lane:
    """After the first round, which only looks at the [starts, K] points `z`."""
    one = np.ones(len(z))
    shapes = jax.eval_shape(_LBFGS.init, z[0])
    memory = jax.tree.map(lambda x: np.zeros((len(z), *x.shape), x.dtype), shapes)
    guesses = [np.outer(one, guess) for guess in likelihood.guesses()]
    lanes: Any = (z, z, np.inf * one, 0 * z, 0 * z, one, memory, guesses)
    return compiled(_round, effort)(likelihood, box, Lane(*lanes))


def descend(
    likelihood: Likelihood,
    box: Box,
    lanes: Lane,
    effort: Optimisation,
    progress: Callable[[float], None],
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The best lane's values, and warm starts. Of equal lanes the first is the best."""
    advance, losses, box = compiled(_round, effort), [], jax.device_put(box)
    for count in range(_MOST_ROUNDS):
        loss, slope, direction, length = map(np.asarray, lanes[2:6])
        losses.append(np.minimum(loss, np.finfo(float).max / _HOPE))
        promised, behind = -length * (slope * direction).sum(axis=1), losses[-1] - losses[-1].min()
        done = ~(promised > np.where(behind > 0, _RIVAL_SETTLED, _SETTLED))
        if count >= _WINDOW:
            done |= (
                losses[-1 - _WINDOW] - losses[-1] < _TIE
            )  # Newton's method is quicker from here.
            done |= _HOPE * (losses[-1 - _WINDOW] - losses[-1]) < behind
        if done.all() and count >= _WINDOW:
            break
        progress(count / _MOST_ROUNDS)
        lanes = advance(likelihood, box, lanes)
    loss = np.asarray(lanes.loss)
    best = 0 if loss[0] <= loss.min() + _TIE else int(loss.argmin())
    return np.asarray(lanes.values)[best], [np.asarray(guess)[best] for guess in lanes.guesses]


def _round(likelihood: Likelihood, box: Box, lanes: Lane) -> Lane:
    return jax.vmap(partial(_try, likelihood, box))(lanes)


def _try(likelihood: Likelihood, box: Box, lane: Lane) -> Lane:
    def loss_at(z: Array) -> tuple[Array, Guesses]:
        height, guesses = likelihood(box.values(z), lane.guesses)
        return -height, guesses

    move = lane.length * lane.direction
    z = lane.z + move
    (loss, guesses), slope = jax.value_and_grad(loss_at, has_aux=True)(z)
    better = (loss <= lane.loss + _SUFFICIENT * lane.slope @ move) & jnp.isfinite(slope).all()
    # Where the loss curves too little, or downwards, the memory would stop pointing downhill.
    lacking = -_LEAST_CURVATURE * lane.length * lane.slope @ move - (slope - lane.slope) @ move
    before = lane.slope - move * jnp.maximum(lacking, 0) / jnp.maximum(move @ move, 1e-300)
    update: Any
    with jax.numpy_dtype_promotion("standard"):  # optax mixes integer types.
        update, memory = _LBFGS.update(slope, lane.memory._replace(updates=before), z)
    length = _LONGEST_MOVE / jnp.maximum(jnp.abs(update).max(), _LONGEST_MOVE)
    moved = Lane(z, box.values(z), loss, slope, -update, length, memory, guesses)
    stayed = lane._replace(values=box.values(lane.z), length=_BACK * lane.length)
    return jax.tree.map(partial(jnp.where, better), moved, stayed)
