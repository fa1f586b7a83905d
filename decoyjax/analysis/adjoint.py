"""One attacker's breach probability, differentiated by hand so that nothing needs compiling.

With u his visits, b the chance of a breach from each state and t his temperature:

    dB/dP(s' | c) = u(s) policy(c) b(s')                        on the true transitions
    dB/dQ(c)      = u(s) policy(c) (E[b(s') | c] - b(s)) / t    with the other Q fixed

A change in Q(c) also moves the values of the states before it, which one more linear solve adds.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from decoyjax.game.evaluation import Attack, view_of
from decoyjax.game.follower import Follower
from decoyjax.game.levers.base import Amounts
from decoyjax.game.view import View
from decoyjax.game.visits import Chain, rows_of
from decoyjax.problem.attempts import attempt_chances
from decoyjax.problem.chances import Attempts
from decoyjax.problem.endings import Ending
from decoyjax.problem.graph import AttackGraph

_MOST_MOVES = 1e9
"""Over a longer attack, the rounding in each move would add up to more than the slopes."""


class Gains(NamedTuple):
    """What the breach gains for each unit of a choice's chance that is no longer a retry."""

    arrival: np.ndarray
    """[T] if it goes to this transition instead."""
    detection: np.ndarray
    """[C] if it is detected instead."""


class Adjoint:
    """The slopes are NaN if a solve fails. A rational attacker's route has none."""

    def __init__(self, follower: Follower, x: Amounts, attack: Attack) -> None:
        self.follower, self.x, self.attack = follower, x, attack
        view, mdp, chain = attack.view, follower.mdp, Chain(attack.view)
        self.owner, self.next = chain.state_of_choice, np.asarray(mdp.next_state)
        self.choice = np.asarray(mdp.choice_of_transition)
        self.going = (chain.ending == Ending.NONE)[self.owner]
        self.discount = float(mdp.discount)
        self.uses = attack.visits[self.owner] * attack.policy * self.going
        self.ahead = chain.totals(attack.policy, 1.0, 1.0 * (chain.ending == Ending.TARGET))
        here, true = self.ahead[self.owner], chain.transitions.data
        if (self.uses[self.choice] * true) @ (self.owner[self.choice] != self.next) > _MOST_MOVES:
            self.uses = self.uses * np.nan
        self.caught_value = float(
            np.prod([follower.temperature, follower.shannon, follower.ending_entropy])
        )
        """To him, of being caught or detected."""
        self.believed = rows_of(view, view.believed)
        self.reward = np.zeros(len(self.owner))
        """[C] the slope in each choice's reward."""
        if not follower.rational:
            # As differences, in which a retry is exactly 0 however long he waits.
            rise = self._by_choice(true * (self.ahead[self.next] - here[self.choice]))
            direct = self.uses * (rise - chain.stops() * here) / float(view.temperature)
            his = Chain(replace(view, actual=view.believed, caught=self._believed_caught))
            inflow = self.discount * (direct @ self.believed)
            onward = his.totals(attack.policy, self.discount, inflow, forwards=True)
            self.reward = direct + attack.policy * onward[self.owner]

    def in_temperature(self) -> float:
        policy, prior = self.attack.policy, np.asarray(self.attack.view.prior)
        used = (policy > 0) & (prior > 0)
        return float(self.reward[used] @ (np.log(prior[used]) - np.log(policy[used])))

    def in_discount(self) -> float:
        ahead = self.believed @ self.attack.value + self.caught_value * self._believed_caught
        return float((self.reward * self.going) @ ahead)

    def in_payoffs(self) -> np.ndarray:
        """[S] the slope in what each state seems to pay."""
        return np.bincount(self.owner, self.reward, len(self.ahead))

    def between(self, low: Follower, high: Follower) -> float:
        """The breach's rise, to first order, from one follower to another of the same shape."""
        views = [view_of(one, self.x) for one in (low, high)]
        true, believed, caught, reward = (b - a for a, b in zip(*map(_numbers, views), strict=True))
        here = self.ahead[self.owner]
        rise = self._by_choice(true * (self.ahead[self.next] - here[self.choice])) - caught * here
        ahead = self.going * self._by_choice(believed * self.attack.value[self.next])
        return float(self.uses @ rise + self.reward @ (reward + self.discount * ahead))

    @cached_property
    def gains(self) -> Gains:
        """The levers scale each transition, so their factors show on a model of all ones."""
        one, size = self.follower, len(self.next)
        models = (one.mdp.unchecked(probabilities=np.full(size, x)) for x in (0.0, 1.0))
        none, whole = (_numbers(view_of(replace(one, mdp=mdp), self.x))[:2] for mdp in models)
        retries = np.flatnonzero(self.owner[self.choice] == self.next)
        weights = (self.uses, self.discount * self.reward * self.going)
        values = (self.ahead, self.attack.value - self.caught_value)
        arrival, detection = np.zeros(size), np.zeros(len(self.owner))
        for low, high, weight, value in zip(none, whole, weights, values, strict=True):
            # A choice that a fix can block always has a retry, which no tripwire sees.
            factor, passing = high - low, np.ones(len(self.owner))
            passing[self.choice[retries]] = factor[retries]
            staying = passing * value[self.owner]
            arrival += weight[self.choice] * (factor * value[self.next] - staying[self.choice])
            detection -= weight * staying
        return Gains(arrival, detection)

    def in_attempts(self, graph: AttackGraph) -> tuple[np.ndarray, float]:
        """The slopes in the chance of each of the graph's choices, and in the detection."""
        record, choices = graph.chances, np.asarray(self.follower.choices)
        assert isinstance(record, Attempts)
        target, success = (np.append(x, [0, 0])[choices] for x in record.successes(graph))
        tried, states = (choices >= 0) & (target >= 0), np.asarray(self.follower.states)
        arrival = self._by_choice(self.gains.arrival * (states[self.next] == target[self.choice]))
        slopes = np.zeros(len(graph.cost))
        slopes[choices[tried]] = (arrival - record.detection * self.gains.detection)[tried]
        return slopes, float((attempt_chances(success, 1)[2] * self.gains.detection)[tried].sum())

    @cached_property
    def _believed_caught(self) -> np.ndarray:
        """What a row has lost to the tripwires that he knows of."""
        whole = self._by_choice(np.asarray(self.follower.mdp.probabilities))
        return np.maximum(whole - self._by_choice(self.believed.data), 0)

    def _by_choice(self, x: np.ndarray) -> np.ndarray:
        return np.bincount(self.choice, x, len(self.owner))


def _numbers(view: View) -> tuple[np.ndarray, ...]:
    """The true and the believed probabilities, the chances of a catch, and his rewards."""
    plain, reward = view.undefended.probabilities, np.asarray(view.reward)
    rows = (np.asarray(plain if x is None else x) for x in (view.actual, view.believed))
    caught = np.asarray(0.0 if view.caught is None else view.caught)
    return *rows, caught, np.where(np.isfinite(reward), reward, 0)
