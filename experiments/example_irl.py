"""MaxEnt IRL: learn a reward network from sampled demonstrations, through `solve_soft`."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import decoyjax as dj

STATES, TEMPERATURE = 24, 0.3


def ring() -> dj.MDP:
    """Walk left, rest or walk right around a ring. One step in five fails."""
    moves = np.stack([np.roll(np.eye(STATES), step, axis=1) for step in (-1, 0, 1)], axis=1)
    return dj.MDP.from_dense(0.8 * moves + 0.2 * np.eye(STATES)[:, None], discount=0.9)


def main() -> float:
    """Returns the correlation of the learned reward with the true one."""
    mdp, (demo_key, network_key) = ring(), jax.random.split(jax.random.key(0))
    angle = jnp.linspace(0, 2 * jnp.pi, STATES, endpoint=False)
    features = jnp.stack([jnp.cos(angle), jnp.sin(angle)], axis=1)

    def best_response(state_reward: jax.Array) -> dj.Solution:
        return dj.solve_soft(mdp, jnp.tile(state_reward[:, None], (1, 3)), TEMPERATURE)

    truth = jnp.cos(2 * angle) / 4 + jnp.sin(angle) / 8
    runs = dj.sample_trajectories(mdp, best_response(truth).policy, demo_key, count=500, length=20)
    visits = runs.visits(mdp)

    def loss(network: eqx.nn.MLP) -> jax.Array:
        log_policy = best_response(jax.vmap(network)(features)).log_policy
        return -(visits * log_policy).sum()

    network = eqx.nn.MLP(2, "scalar", width_size=32, depth=2, key=network_key)
    optimizer = optax.adam(0.01)

    @eqx.filter_jit
    def step(network: eqx.nn.MLP, state: optax.OptState) -> tuple[eqx.nn.MLP, optax.OptState]:
        updates, state = optimizer.update(eqx.filter_grad(loss)(network), state)
        return eqx.apply_updates(network, updates), state

    state = optimizer.init(eqx.filter(network, eqx.is_array))
    for _ in range(300):
        network, state = step(network, state)
    correlation = float(np.corrcoef(jax.vmap(network)(features), truth)[0, 1])
    print(f"Correlation of the learned reward with the true one: {correlation:.3f}")
    return correlation


if __name__ == "__main__":
    main()
