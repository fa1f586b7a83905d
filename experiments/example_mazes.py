"""Learn one reward network from an expert's visits in a batch of different mazes."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import decoyjax as dj

SIDE, TEMPERATURE, DISCOUNT = 6, 0.3, 0.9


def successors(walls: jax.Array) -> jax.Array:
    """[S, 4, 1] for a square of cells. A move into a wall or off the edge stays in place."""
    side = len(walls)
    cell = jnp.arange(side * side)[:, None]
    rows = jnp.clip(cell // side + jnp.array([[-1, 1, 0, 0]]), 0, side - 1)
    columns = jnp.clip(cell % side + jnp.array([[0, 0, -1, 1]]), 0, side - 1)
    return jnp.where(walls[rows, columns], cell, rows * side + columns)[:, :, None]


def main() -> float:
    """Returns the correlation of the learned reward with the true one."""
    rng = np.random.default_rng(0)
    walls = rng.random((8, SIDE, SIDE)) < 0.2
    terrain = jnp.asarray(rng.uniform(-1, 1, (8, SIDE * SIDE, 2)))
    truth = np.sin(2 * terrain[..., 0]) - np.abs(terrain[..., 1])
    mazes = jax.vmap(lambda x: dj.MDP.from_successors(successors(x), 1.0, discount=DISCOUNT))(walls)

    def respond(maze: dj.MDP, reward: jax.Array) -> dj.Solution:
        return dj.solve_soft(maze, reward, TEMPERATURE)

    visits = jax.vmap(lambda maze, x: dj.occupancy(maze, respond(maze, x).policy))(mazes, truth)

    def rewards(network: eqx.nn.MLP) -> jax.Array:
        return jax.vmap(jax.vmap(network))(terrain)

    def loss(network: eqx.nn.MLP) -> jax.Array:
        return -(visits * jax.vmap(respond)(mazes, rewards(network)).log_policy).mean()

    network = eqx.nn.MLP(2, "scalar", width_size=32, depth=2, key=jax.random.key(0))
    optimizer = optax.adam(0.02)

    @eqx.filter_jit
    def step(network: eqx.nn.MLP, state: optax.OptState) -> tuple[eqx.nn.MLP, optax.OptState]:
        updates, state = optimizer.update(eqx.filter_grad(loss)(network), state)
        return eqx.apply_updates(network, updates), state

    state = optimizer.init(eqx.filter(network, eqx.is_array))
    for _ in range(150):
        network, state = step(network, state)
    correlation = float(np.corrcoef(rewards(network).ravel(), truth.ravel())[0, 1])
    print(f"Correlation of the learned reward with the true one: {correlation:.3f}")
    return correlation


if __name__ == "__main__":
    main()
