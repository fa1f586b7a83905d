"""A best response as moves between places that a reader can name.

A place is a state, with two exceptions that keep large models readable. All the states under one
target, decoy or sensor are one place. And where states are sets of facts, which differ mostly in
the order of the same gains, a move arrives at the fact that it gains.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from decoyjax.formats.facts.bits import FactSetNames, distinct
from decoyjax.game.attacker import Attacker
from decoyjax.game.best_response import Response, best_response
from decoyjax.game.endings import Ending, Site
from decoyjax.game.levers import Defense, Hardening
from decoyjax.game.problem import Problem


@dataclass(frozen=True, eq=False)
class Trail:
    """Places are numbered alike under every defense: the S states, the sites, then the facts."""

    attacker: Attacker
    defense: Defense
    response: Response
    sites: list[Site]
    """Every target, decoy, candidate and sensor."""
    hardened: np.ndarray
    """The graph's states at which a lever with `at` adds a cost."""

    @classmethod
    def of(cls, problem: Problem, defense: Defense, attacker: str | None = None) -> Self:
        response = best_response(problem, defense, attacker=attacker)
        own = next(kind for kind in problem.attackers if attacker in (None, kind.name))
        spec, graph = problem.spec, own.graph
        labels = {
            "target": own.targets,
            "decoy": spec.defense.decoys,
            "candidate": spec.defense.candidates,
            "sensor": dict.fromkeys([*spec.sensors, *graph.sensors]),
        }
        sites = [Site(role, x, graph.states_under(x)) for role in labels for x in labels[role]]
        hardened = np.zeros(0, int)
        for lever in (lever for lever in problem.levers if isinstance(lever, Hardening)):
            dearer = [bool(x.at and defense.costs.get(x.name)) for x in spec.defense.hardening]
            choices = lever.covers[problem.attackers.index(own)][np.flatnonzero(dearer)].indices
            hardened = np.unique(graph.state_of_choice[choices])
        return cls(own, defense, response, sites, hardened)

    @cached_property
    def visits(self) -> np.ndarray:
        """[S], and finite even where the solve failed."""
        return np.nan_to_num(self.response.visits, posinf=0).clip(0)

    @cached_property
    def moves(self) -> sparse.csr_array:
        """[S, S] the chance per step of each change of state."""
        response = self.response
        policy, choices = np.nan_to_num(response.policy), np.arange(len(response.policy))
        shape = (len(response.states), len(choices))
        chain = sparse.csr_array((policy, (response.state_of_choice, choices)), shape)
        chain = chain @ response.true_transitions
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
        return self.moves.data / self.moves.sum(axis=1)[self.sources]

    @cached_property
    def flows(self) -> np.ndarray:
        """[M] how often an attack makes each move, on average."""
        return self.moves.data * self.visits[self.sources]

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
            return self.sites[number].label
        assert isinstance(names, FactSetNames)
        return names.facts[number - len(self.sites)]

    def role(self, place: int) -> str:
        """One of "target", "decoy" and "sensor", or "" where the attack goes on."""
        number = place - len(self.visits)
        if not 0 <= number < len(self.sites):
            return ""
        site = self.sites[number]
        if site.role == "candidate":
            return "decoy" if site.label in self.defense.decoys else ""
        return site.role


def _leading_fact(names: FactSetNames, gain: np.ndarray) -> int:
    """The gained fact that the others follow from, as access follows from root."""
    facts = np.flatnonzero(np.unpackbits(gain.view(np.uint8), bitorder="little")).tolist()
    return min(set(facts) - {names.implied.get(fact) for fact in facts})
