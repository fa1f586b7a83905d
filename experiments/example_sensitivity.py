"""How the breach probability responds to each exploit's success probability, by one jax.grad.

The attacker replans as his chances change, and the gradient includes that.
"""

from pathlib import Path

import jax

import decoyjax as dj

PROBLEM = Path(__file__).resolve().parents[1] / "configs" / "company" / "problem.toml"
EXPLOITS = ["web_shell", "stolen_login", "sql_injection", "reused_key", "sudo_bug"]


def main() -> dict[str, float]:
    keys = {name: f"attackers.outsider.model.probabilities.{name}" for name in EXPLOITS}
    game = dj.Game.from_problem(dj.load_problem(PROBLEM), free=keys.values())

    def breach(chances: dict[str, jax.Array]) -> jax.Array:
        # This problem's objective is minus the probability of a breach.
        return -game.with_parameters(chances).defender_value(game.encode(), "outsider")

    value, gradient = jax.value_and_grad(breach)(game.parameters)
    slopes = {name: float(gradient[key]) for name, key in keys.items()}
    print(f"Breach probability {value:.1%}. Its slope in each exploit:")
    for name in sorted(slopes, key=lambda name: -abs(slopes[name])):
        print(f"  {name:15} {slopes[name]:+.4f}")
    return slopes


if __name__ == "__main__":
    main()
