"""A perishable inventory, from its step function to the best orders in the long run."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import decoyjax as dj

PRICE, ORDER_COST, WASTE_COST, MEAN_DEMAND = 3.0, 1.0, 2.0, 4.0


def step(stock: jax.Array, order: jax.Array, demand: jax.Array) -> tuple[jax.Array, jax.Array]:
    """One day. `stock` counts the units of each age, oldest first, and the oldest sell first."""
    unsold = jnp.minimum(stock, jnp.maximum(jnp.cumsum(stock) - demand, 0))
    sold = stock.sum() - unsold.sum()
    reward = PRICE * sold - ORDER_COST * order - WASTE_COST * unsold[0]
    return jnp.append(unsold[1:], order), reward


@partial(jax.jit, static_argnums=(0, 1))
def tabulate(shelf_life: int, orders: int, chances: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The [S, A, K] next states and the [S, A] expected rewards, for K sizes of demand."""
    shape = (orders,) * shelf_life

    def outcome(state: jax.Array, order: jax.Array, demand: jax.Array) -> tuple[jax.Array, ...]:
        stock, reward = step(jnp.stack(jnp.unravel_index(state, shape)), order, demand)
        return jnp.ravel_multi_index(tuple(stock), shape, mode="clip").astype(jnp.int32), reward

    def rows(state: jax.Array) -> tuple[jax.Array, jax.Array]:
        by_demand = jax.vmap(outcome, (None, None, 0))
        by_order = jax.vmap(by_demand, (None, 0, None))
        next_state, reward = by_order(state, jnp.arange(orders), jnp.arange(len(chances)))
        return next_state, reward @ chances

    # In batches, since the stock after every outcome of every state would fill the memory.
    return jax.lax.map(rows, jnp.arange(orders**shelf_life), batch_size=orders**2)


def demand_chances(sizes: int) -> np.ndarray:
    """Poisson, with the last size standing for all larger ones."""
    chances = stats.poisson.pmf(np.arange(sizes - 1), MEAN_DEMAND)
    return np.append(chances, 1 - chances.sum())


def main() -> tuple[float, float]:
    """Returns the best profit per day, and the profit in a simulation of those orders."""
    chances = demand_chances(12)
    next_state, reward = tabulate(2, 8, chances)
    mdp = dj.MDP.from_successors(next_state, chances)
    solution = dj.solve_average(mdp, reward, 0).check()
    runs = dj.sample_trajectories(mdp, solution.policy, jax.random.key(0), count=100, length=1000)
    simulated = float(reward[runs.states, runs.actions].mean(where=runs.valid))
    print(f"With empty shelves, order {solution.policy[0].argmax()}.")
    print(f"The profit per day is {solution.gain:.3f}, and in a simulation {simulated:.3f}.")
    return float(solution.gain), simulated


if __name__ == "__main__":
    main()
