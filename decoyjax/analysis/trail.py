"""A best response as moves between places that a reader can name.

A place is a state, with two exceptions that keep large models readable. All the states under one
target, decoy or sensor are one place. And where states are sets of facts, which differ mostly in
the order of the same gains, a move arrives at the fact that it gains.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from decoyjax.analysis.measures import Measure, measures_in
from decoyjax.analysis.trials import Trials
from decoyjax.errors import located
from decoyjax.formats.facts.bits import FactSetNames, distinct
from decoyjax.game.best_response import Response, response_of
from decoyjax.game.evaluation import Attack, view_of, without_catching
from decoyjax.game.evaluator import Evaluator
from decoyjax.game.levers import Defense
from decoyjax.game.precision import in_float64
from decoyjax.problem.attacker import Attacker
from decoyjax.problem.endings import Ending, Site
from decoyjax.problem.problem import Problem
from decoyjax.problem.subgraph import chain_of

_MOST_GROUPS = 4
_SAME_VISITS = 1e-3
"""A picture would not show a smaller difference."""


@dataclass(frozen=True, eq=False)
class Trail:
    """Places are numbered alike under every defense: the S states, the sites, then the facts."""

    attacker: Attacker
    number: int
    """Of the attacker among the problem's."""
    measures: Sequence[Measure]
    response: Response
    attempts: sparse.csr_array
    """[C, S] where each choice leads, before a tripwire there has had its chance."""
    sites: list[Site]
    """Every target, decoy, candidate and sensor."""

    @classmethod
    @in_float64
    def of(
        cls,
        evaluator: Evaluator,
        number: int,
        vector: np.ndarray,
        attack: Attack,
        measures: Sequence[Measure] = (),
    ) -> Self:
        """`attack` is his response to the defense `vector`, which consists of `measures`."""
        problem = evaluator.problem
        own, follower = problem.attackers[number], evaluator.exact.followers[number]
        spec, graph, x = problem.spec, own.graph, problem.space.split(vector)
        unwatched = response = response_of(graph, follower, attack)
        if any(x[lever.key].any() for lever in problem.levers if lever.catches):
            moved = view_of(follower, without_catching(problem, vector))
            view = replace(attack.view, actual=moved.actual, caught=moved.caught)
            unwatched = response_of(graph, follower, attack._replace(view=view))
        labels = {
            "target": own.targets,
            "decoy": spec.defense.decoys,
            "candidate": spec.defense.candidates,
            "sensor": dict.fromkeys([*spec.sensors, *graph.sensors]),
        }
        sites = [Site(role, x, graph.states_under(x)) for role in labels for x in labels[role]]
        return cls(own, number, measures, response, unwatched.true_transitions, sites)

    @cached_property
    def visits(self) -> np.ndarray:
        """[S], and finite even where the solve failed."""
        return np.nan_to_num(self.response.visits, posinf=0).clip(0)

    @cached_property
    def moves(self) -> sparse.csr_array:
        """[S, S] the chance per step of each change of state, caught on arrival or not."""
        chain = self._chain(self.attempts)
        chain = sparse.csr_array(chain - sparse.diags_array(chain.diagonal()))
        chain.eliminate_zeros()
        return chain

    @cached_property
    def sources(self) -> np.ndarray:
        """[M] the state that each stored move leaves."""
        return np.repeat(np.arange(len(self.visits)), np.diff(self.moves.indptr))

    @cached_property
    def chances(self) -> np.ndarray:
        """[M] the chance of each move being the next, however many retries come first."""
        quits = np.nan_to_num(self.response.policy) * (np.diff(self.attempts.indptr) == 0)
        leaving = np.bincount(self.response.state_of_choice, quits, len(self.visits))
        return self.moves.data / (leaving + self.moves.sum(axis=1))[self.sources]

    @cached_property
    def passing(self) -> np.ndarray:
        """[M] the chance that no tripwire stops each move."""
        if self.attempts is self.response.true_transitions or not self.moves.nnz:
            return np.ones(self.moves.nnz)
        passed = self._chain(self.response.true_transitions)[self.sources, self.moves.indices]
        return np.minimum(passed / self.moves.data, 1)

    @cached_property
    def flows(self) -> np.ndarray:
        """[M] how often an attack makes each move, on average."""
        return self.moves.data * self.visits[self.sources]

    @cached_property
    def places(self) -> np.ndarray:
        """[M] the place at which each move arrives."""
        return self.arrivals(self.sources, self.moves.indices)

    @property
    def place_count(self) -> int:
        names = self.attacker.graph.states
        facts = len(names.facts) if isinstance(names, FactSetNames) else 0
        return len(self.visits) + len(self.sites) + facts

    @cached_property
    def place_of_state(self) -> np.ndarray:
        states = self.response.states
        place = np.arange(len(states))
        for number, site in enumerate(self.sites, len(states)):
            if role := self.role(number):
                ends = self.response.ending == Ending[role.upper()]
                place[ends & np.isin(states, site.states)] = number
            elif len(site.states) == 1:  # A candidate is the same place before it is chosen.
                place[(self.response.ending == Ending.NONE) & (states == site.states[0])] = number
        return place

    def arrivals(self, sources: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The place at which each move from `sources` to `ends` arrives."""
        places, names = self.place_of_state[ends], self.attacker.graph.states
        onward = self.response.ending[ends] == Ending.NONE
        if isinstance(names, FactSetNames) and onward.any():
            before, after = (self.response.states[states[onward]] for states in (sources, ends))
            gains, which = distinct(names.held[after] & ~names.held[before])
            facts = [_leading_fact(names, gain) for gain in gains]
            first = len(self.visits) + len(self.sites)
            sites = {site.label: place for place, site in enumerate(self.sites, len(self.visits))}
            gained = np.array([sites.get(names.facts[fact], first + fact) for fact in facts])
            places[onward] = gained[which]
        return places

    def name(self, place: int) -> str:
        names, number = self.attacker.graph.states, int(place) - len(self.visits)
        if number < 0:
            return self.response.name_of(place)
        if number < len(self.sites):
            return self.attacker.graph.readable(self.sites[number].label)
        assert isinstance(names, FactSetNames)
        return names.facts[number - len(self.sites)]

    def role(self, place: int) -> str:
        """One of "target", "decoy" and "sensor", or "" where the attack goes on."""
        number = place - len(self.visits)
        if not 0 <= number < len(self.sites):
            return ""
        site = self.sites[number]
        if site.role == "candidate":
            placed = any(x.lever.lures and x.name == site.label for x in self.measures)
            return "decoy" if placed else ""
        return site.role

    def _chain(self, rows: sparse.csr_array) -> sparse.csr_array:
        return chain_of(rows, self.response.state_of_choice, np.nan_to_num(self.response.policy))


def trails_of(trials: Trials, number: int, measures: Sequence[Measure]) -> list[Trail]:
    """One attacker before and after the plan."""
    return [
        Trail.of(trials.evaluator, number, trials.nothing, trials.attacks_before[number]),
        Trail.of(trials.evaluator, number, trials.planned, trials.attacks_after[number], measures),
    ]


def trails_by_group(
    trials: Trials, measures: Sequence[Measure]
) -> dict[tuple[str, ...], list[Trail]]:
    """By the names of the attacker types with the most weight. Those who act alike share one."""
    kinds, groups = trials.problem.attackers, list[list[int]]()
    for number in sorted(range(len(kinds)), key=lambda number: -kinds[number].weight):
        if same := [group for group in groups if _act_alike(trials, group[0], number)]:
            same[0].append(number)
        elif len(groups) < _MOST_GROUPS:
            groups.append([number])
    return {tuple(kinds[n].name for n in x): trails_of(trials, x[0], measures) for x in groups}


def trails_against(
    problem: Problem, defenses: Sequence[Defense | Mapping | None], attacker: str | None
) -> list[Trail]:
    evaluator, trails = Evaluator(problem), []
    number = evaluator.exact.number_of(attacker)
    for vector in map(problem.space.encode, defenses):
        with located(problem.source):
            attack = evaluator.attack(vector, number)
        trails.append(Trail.of(evaluator, number, vector, attack, measures_in(problem, vector)))
    return trails


def _act_alike(trials: Trials, first: int, second: int) -> bool:
    one, other = (trials.problem.attackers[number] for number in (first, second))
    if one.graph is not other.graph or not np.array_equal(one.initial, other.initial):
        return False
    pairs = [
        (x[first].visits, x[second].visits) for x in (trials.attacks_before, trials.attacks_after)
    ]
    return one.targets == other.targets and all(
        a.shape == b.shape and np.abs(a - b).max() < _SAME_VISITS for a, b in pairs
    )


def _leading_fact(names: FactSetNames, gain: np.ndarray) -> int:
    """The gained fact that the others follow from, as access follows from root."""
    facts = np.flatnonzero(np.unpackbits(gain.view(np.uint8), bitorder="little")).tolist()
    return min(set(facts) - {names.implied.get(fact) for fact in facts})
