"""Transition probabilities that are given after an MDP is built, or traced."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import decoyjax as dj
from tests.models import SOLVERS, random_mdp


@pytest.mark.parametrize(
    ("chances", "message"), [([0.525] * 4, "sum to 1.05"), ([-0.5, 1.5, 0.5, 0.5], "-0.5")]
)
def test_replace_refuses_impossible_rows_or_gives_nan_if_they_are_traced(chances, message):
    mdp = dj.MDP.from_dense(np.full((2, 1, 2), 0.5), discount=0.9)
    with pytest.raises(dj.InputError, match=message):
        mdp.replace(probabilities=np.array(chances))
    traced = jax.jit(mdp.replace)(probabilities=np.array(chances))
    assert not dj.solve_soft(traced, np.ones((2, 1)), 1.0).converged
    leaky = mdp.replace(probabilities=np.full(4, 0.25))
    assert dj.solve_soft(leaky, np.ones((2, 1)), 1.0).value == pytest.approx(1 / 0.55)


@pytest.mark.parametrize("dtype", [jnp.bfloat16, jnp.float16])
@pytest.mark.parametrize("size", [3, 7])
def test_rows_in_half_precision_do_not_leak(dtype, size):
    @jax.jit
    def values(logits):
        mdp = dj.MDP.from_dense(P := jax.nn.softmax(logits), discount=0.99)
        both = (mdp, mdp.replace(probabilities=P.ravel()))
        return [dj.solve_soft(one, jnp.ones((size, 1)), 1.0).value for one in both]

    assert np.array(values(jnp.zeros((size, 1, size), dtype))) == pytest.approx(100, rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.slow
def test_a_batch_of_symbolic_size_can_be_exported(solver):
    mdp, reward, _, _ = random_mdp(0, solver)
    slope = jax.jit(jax.vmap(jax.value_and_grad(lambda x: dj.solve_soft(mdp, x, 0.5).value[0])))
    shape = jax.export.symbolic_shape(f"b, {len(reward)}")
    exported = jax.export.export(slope)(jax.ShapeDtypeStruct(shape, float))
    rewards = np.outer([1, 2, 3], reward)
    for found, expected in zip(exported.call(rewards), slope(rewards), strict=True):
        assert np.asarray(found) == pytest.approx(np.asarray(expected))
