"""The paper's projection, written by hand: the defense whose response is nearest a wanted policy.

It takes gradients in the decoy rewards y and the added costs x, from several starts under vmap.
"""

from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax

import decoyjax as dj

CONFIGS = Path(__file__).resolve().parents[1] / "configs" / "paper"


def project(game: dj.Game, policy: jax.Array, x: Any, steps: int = 200) -> Any:
    optimizer = optax.adam(optax.cosine_decay_schedule(0.1, steps), b1=0.8, b2=0.9)

    def step(carry: Any, _: None) -> tuple[Any, None]:
        x, state = carry
        gradient = jax.grad(lambda x: -game.log_likelihood(x, policy))(x)
        update, state = optimizer.update(gradient, state)
        return (game.project(optax.apply_updates(x, update)), state), None

    return jax.lax.scan(step, (game.project(x), optimizer.init(x)), length=steps)[0][0]


def main() -> tuple[list[float], float]:
    game = dj.Game.from_problem(dj.load_problem(CONFIGS / "grid6_a_costs.toml"))
    published = game.encode(dj.load_defense(CONFIGS / "published" / "grid6_a_costs.json"))
    rng, wanted = np.random.default_rng(0), game.respond(published).policy
    starts = {key: rng.random((4, len(x)), x.dtype) for key, x in published.items()}

    found = jax.jit(jax.vmap(project, (None, None, 0)))(game, wanted, starts)

    values, target = jax.vmap(game.defender_value)(found), game.defender_value(published)
    print(f"The defense behind the policy is worth {target:.4f}. The four starts reach {values}.")
    return values.tolist(), float(target)


if __name__ == "__main__":
    main()
