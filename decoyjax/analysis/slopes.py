"""The slope of a plan's breach probability in any number of settings, from one adjoint a type."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from decoyjax.analysis.adjoint import Adjoint
from decoyjax.analysis.trials import Trials
from decoyjax.game.follower import Follower, Link
from decoyjax.game.free.transitions import Slipping
from decoyjax.game.precision import in_float64
from decoyjax.problem.chances import NamedAttempts, Slips
from decoyjax.problem.free.changing import decided
from decoyjax.problem.free.model import MOST_SLIP, ModelKeys
from decoyjax.problem.free.setting import Claim, Setting

_STEP = 1e-4
"""For central differences of a view, which is a polynomial of low degree in a lever's numbers."""


class Slopes:
    """The plan stays as it is, and the attackers respond anew.

    An outcome whose chance is 0 is not in the model, so a slip or a chance must be above 0.
    """

    @in_float64
    def __init__(self, trials: Trials, models: ModelKeys) -> None:
        self.trials, self.problem, self.models = trials, trials.problem, models
        self.x: Any = self.problem.space.split(trials.planned)
        self.shares, followers = trials.after.weights, trials.evaluator.exact.followers
        self.adjoints = {
            number: Adjoint(followers[number], self.x, trials.attacks_after[number])
            for number in np.flatnonzero(self.shares).tolist()
        }
        self._attempts: dict[int, tuple[np.ndarray, float]] = {}

    @in_float64
    def of(self, setting: Setting) -> float:
        total = 0.0
        for claim in setting.claims:
            if claim.block == "weights":
                total += self._in_weight(int(claim.items[0]))
            for number in self.adjoints:
                total += self.shares[number] * self._of_type(number, setting, claim)
        return total

    def _of_type(self, number: int, setting: Setting, claim: Claim) -> float:
        adjoint, attacker = self.adjoints[number], self.problem.attackers[number]
        match claim.kind:
            case "discount", _:
                return adjoint.in_discount()
            case "temperature", _ if number in claim.items:
                return adjoint.in_temperature()
            case "belief", _ if number in claim.items and not attacker.aware:
                return self._in_links(adjoint, _believing)
            case "tripwires.catch" | "fixes.effect", _:
                return self._in_links(adjoint, lambda link, by: _moved(link, claim, by))
            case "rewards", owner:
                return self._in_reward(number, owner, setting)
            case "slip", owner if owner == number:
                assert isinstance(attacker.graph.chances, Slips)
                straight, veering = Slipping.of(attacker.graph.chances, adjoint.follower)
                return float(adjoint.gains.arrival @ (veering - straight)) / MOST_SLIP
            case "detection", owner if owner == number:
                return self._in_attempts(number)[1]
            case "chances", owner if owner == number:
                deciding = decided(self.models, setting, claim, setting.value) == setting.value
                return float(self._in_attempts(number)[0][claim.items] @ deciding)
        return 0.0

    def _in_weight(self, number: int) -> float:
        after, total = self.trials.after, sum(kind.weight for kind in self.problem.spec.attackers)
        if self.trials.evaluator.exact.mixture.worst_case:
            return 0.0
        return (after.each[number].target_probability - after.breach) / total

    def _in_links(self, adjoint: Adjoint, moved: Callable[[Link, float], Link]) -> float:
        def at(by: float) -> Follower:
            return replace(one, links=tuple(moved(link, by) for link in one.links))

        one = adjoint.follower
        return adjoint.between(at(-_STEP), at(_STEP)) / (2 * _STEP)

    def _in_reward(self, number: int, owner: int, setting: Setting) -> float:
        """He sees his reward times 1 - concealed / highest, and the highest may be another's."""
        attacker, label = self.problem.attackers[number], setting.path[-1]
        if label not in attacker.targets:
            return 0.0
        adjoint, highest = self.adjoints[number], self.problem.target_rewards[label]
        under = np.isin(np.asarray(adjoint.follower.states), attacker.graph.states_under(label))
        concealed, hidden = self.problem.spec.defense.conceal, 0.0
        if label in concealed and highest and not attacker.aware:
            hidden = self.x["concealment"][concealed.index(label)] / highest
        slope = (1 - hidden) * (owner == number)
        if hidden and setting.value == highest and owner == setting.claims[0].kind[1]:
            slope += hidden * attacker.targets[label] / highest
        return float(slope * adjoint.in_payoffs()[under].sum())

    def _in_attempts(self, number: int) -> tuple[np.ndarray, float]:
        """In each action's chance, and in the detection."""
        if number not in self._attempts:
            graph = self.problem.attackers[number].graph
            slopes, detection = self.adjoints[number].in_attempts(graph)
            if isinstance(graph.chances, NamedAttempts):
                slopes *= graph.chances.varying(graph)
            by_action = np.bincount(graph.action_of_choice, slopes, len(graph.actions))
            self._attempts[number] = (by_action, detection)
        return self._attempts[number]


def _believing(link: Link, by: float) -> Link:
    return replace(link, seen=True, share=np.asarray(link.share) + by) if link.lever.lures else link


def _moved(link: Link, claim: Claim, by: float) -> Link:
    if link.lever.key != claim.block.partition(".")[0]:
        return link
    chance = np.array(link.arrays.coverage.chance)
    chance[claim.items if chance.ndim else ()] += by
    coverage = link.arrays.coverage._replace(chance=chance)
    return replace(link, arrays=link.arrays._replace(coverage=coverage))
