"""How the breach probability responds to each exploit's success probability, by one jax.grad.

The attacker replans as his chances change, and the gradient includes that.
"""

from pathlib import Path

import jax
import numpy as np

import decoyjax as dj

PROBLEM = Path(__file__).resolve().parents[1] / "configs" / "company" / "problem.toml"


def main() -> dict[str, float]:
    attack = dj.best_response(dj.load_problem(PROBLEM), attacker="outsider")
    mdp, exploits = attack.mdp, list(attack.graph.action_groups)
    choice, chance = mdp.choice_of_transition, mdp.probabilities

    # What a success gains, the failures (a retry, or detection) lose in proportion.
    failure = (mdp.next_state == mdp.state_of_choice[choice]) | attack.sensors[mdp.next_state]
    failing = np.bincount(choice, chance * failure)[choice]
    direction = np.where(failure, -chance / np.maximum(failing, 1e-12), failing > 0)
    effects = np.array([direction * attack.choices_under(name)[choice] for name in exploits])

    def breach(gain: jax.Array) -> jax.Array:
        changed = mdp.replace(probabilities=chance + gain @ effects)
        policy = dj.solve_soft(changed, attack.reward, attack.temperature).policy
        return mdp.initial @ dj.reach_probability(changed, policy, attack.targets)

    slopes = dict(zip(exploits, jax.grad(breach)(np.zeros(len(exploits))).tolist(), strict=True))
    print(f"Breach probability {attack.outcome.target_probability:.1%}. Its slope in each exploit:")
    for name in sorted(slopes, key=lambda name: -abs(slopes[name])):
        print(f"  {name:15} {slopes[name]:+.4f}")
    return slopes


if __name__ == "__main__":
    main()
