"""A design for the worst tenth of outcomes (CVaR) when the targets' rewards are uncertain."""

from collections.abc import Mapping
from pathlib import Path

import equinox as eqx
import jax
import numpy as np

import decoyjax as dj

PROBLEM = Path(__file__).resolve().parents[1] / "configs" / "paper" / "grid6_a.toml"
KEYS = ['targets."3,4"', 'targets."5,0"']


class WorstTenth(eqx.Module):
    games: dj.Game
    """A stack, with one game for each draw of the rewards."""

    def __call__(self, game: dj.Game, x: Mapping[str, jax.Array]) -> jax.Array:
        values = jax.vmap(dj.Game.defender_value, (0, None))(self.games, x)
        return values.sort()[: len(values) // 10].mean()


def worst_tenth(problem: dj.Problem, seed: int, draws: int = 40) -> WorstTenth:
    game, rng = dj.Game.from_problem(problem, free=KEYS), np.random.default_rng(seed)
    rewards = {key: x * rng.uniform(0.7, 1.3, draws) for key, x in game.parameters.items()}
    return WorstTenth(jax.vmap(game.with_parameters)(rewards))


def main() -> list[dj.Result]:
    problem = dj.load_problem(PROBLEM, {"defense.budget": 2.2})
    with jax.enable_x64(True):
        risk, fresh = worst_tenth(problem, seed=0), worst_tenth(problem, seed=1)
    plans = [dj.design(problem), dj.design(problem, objective=risk, starts=2)]
    results = [dj.evaluate(problem, plan.defense, objective=fresh) for plan in plans]
    for name, one in zip(("the assumed rewards", "the worst tenth"), results, strict=True):
        print(
            f"Designed for {name}: {one.defender_value:.3f} as assumed, "
            f"and {one.objective_value:.3f} in the worst tenth of fresh draws."
        )
    return results


if __name__ == "__main__":
    main()
