"""Incentive design outside security: tolls that steer drivers away from a school."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy import sparse

import decoyjax as dj

PLACES = ["home", "market", "bypass", "school", "work"]
# From, to, minutes, and the harm that one car does. The roads are sorted by where they begin.
ROADS = [
    ("home", "market", 4, 0.0),
    ("home", "bypass", 7, 0.0),
    ("market", "school", 2, 9.0),
    ("market", "bypass", 4, 0.0),
    ("market", "work", 9, 1.0),
    ("bypass", "work", 5, 0.0),
    ("school", "work", 2, 0.0),
]


def main() -> tuple[np.ndarray, np.ndarray]:
    """Returns the share of the drivers on each road, before and after."""
    origins, destinations, minutes, harm = map(np.array, zip(*ROADS, strict=True))
    origin, destination = ([*map(PLACES.index, names)] for names in (origins, destinations))
    leads_to = sparse.csr_array(np.eye(len(PLACES))[destination])
    mdp = dj.MDP.from_sparse(leads_to, np.array(origin), discount=1, initial=np.eye(len(PLACES))[0])

    def traffic(tolls: jax.Array) -> jax.Array:
        return dj.occupancy(mdp, dj.solve_soft(mdp, -minutes - tolls, temperature=1.0).policy)

    def social_cost(tolls: jax.Array) -> jax.Array:
        flow = traffic(tolls)
        congestion, resentment = 2 * flow @ flow, 0.02 * tolls.sum()
        return flow @ (minutes + harm) + congestion + resentment

    optimizer = optax.adam(0.1)

    @jax.jit
    def step(tolls: jax.Array, state: optax.OptState) -> tuple[jax.Array, optax.OptState]:
        updates, state = optimizer.update(jax.grad(social_cost)(tolls), state)
        return optax.projections.projection_non_negative(optax.apply_updates(tolls, updates)), state

    tolls = free = jnp.zeros(len(ROADS))
    state = optimizer.init(tolls)
    for _ in range(500):
        tolls, state = step(tolls, state)
    before, after = np.asarray(traffic(free)), np.asarray(traffic(tolls))
    for road, toll, old, new in zip(ROADS, tolls.tolist(), before, after, strict=True):
        print(f"{road[0]:>7} to {road[1]:7} toll {toll:4.1f}   traffic {old:4.0%} -> {new:4.0%}")
    return before, after


if __name__ == "__main__":
    main()
