"""A new attacker model: one who looks only a few steps ahead, and plans again after each."""

from pathlib import Path

import equinox as eqx
import jax

import decoyjax as dj

PROBLEM = Path(__file__).resolve().parents[1] / "configs" / "paper" / "attack_graph.toml"


class ShortSighted(eqx.Module):
    steps: int

    def __call__(self, view: dj.View) -> jax.Array:
        plan = dj.solve_soft(view.mdp, view.reward, view.temperature, horizon=self.steps)
        return plan.policy[0]


def main() -> tuple[dj.Result, dj.Result]:
    problem, model = dj.load_problem(PROBLEM), ShortSighted(steps=3)
    equal_split = {"decoys": {"11": 1.5, "13": 1.5}}
    before = dj.evaluate(problem, equal_split, attacker_model=model)
    after = dj.design(problem, attacker_model=model)
    print(f"Against him an equal split is worth {before.defender_value:.4f}.")
    print(f"{after.defense.decoys} is worth {after.defender_value:.4f}.")
    return before, after


if __name__ == "__main__":
    main()
