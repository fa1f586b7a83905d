"""Enumerate the states of an attacker who remembers only what his plan still needs.

While attacking pays, a best plan takes no step that its goal can do without. Every such plan is a
path here. And a path here that gains a fact twice is worth less than the plan that skips the second
time. So a rational attacker's value is that of the full enumeration.
"""

from array import array
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from decoyjax.formats.facts.bits import pack
from decoyjax.formats.facts.model import Rule
from decoyjax.formats.facts.plans import Facts, Plans, check_size, steps_of
from decoyjax.formats.facts.search import Reached
from decoyjax.formats.limits import MAX_HELD_BITS


class Roles(NamedTuple):
    """What the problem makes of the facts."""

    first: Facts
    """Held from the start."""
    goals: Facts
    """Where a plan may lead."""
    stop: Facts
    """The goals that end an attack."""
    lasting: Facts
    """Never forgotten, since a lever acts wherever they hold."""
    order_matters: bool
    """Whether a step can cost something. If none can, a plan is worth the same in any order."""


def search_needed(
    rules: Sequence[Rule], implied: Mapping[int, int], size: int, roles: Roles, max_states: int
) -> Reached:
    """Facts are numbers below `size`. A step is one choice for each set kept after it."""
    max_states = min(max_states, MAX_HELD_BITS // max(size, 1))
    steps = steps_of(rules, roles.first, roles.stop, max_states)
    plans = Plans(steps, order_matters=roles.order_matters)
    onward = plans.onward(roles.goals - roles.first, max_states)
    lasting = roles.first | roles.lasting
    number = {roles.first: 0}
    queue: list[tuple[Facts, Facts]] = [(frozenset(), roles.first)]
    arrivals: dict[tuple[Facts, Facts, Facts], int] = {}
    seen, choices = set(queue), array("i")

    def arrive(needed: Facts, gain: Facts, kept: Facts) -> int:
        held = needed | gain | kept
        held |= {implied[fact] for fact in held if fact in implied}
        # With root on a host he can go on as he would with access to it.
        for plan in (needed, frozenset(implied.get(fact, fact) for fact in needed)):
            if (plan, held) not in seen:
                seen.add((plan, held))
                queue.append((plan, held))
        return number.setdefault(held, len(number))

    for needed, held in queue:
        state, kept = number[held], held & lasting
        for step, after in onward.get(needed, ()) if roles.stop.isdisjoint(held) else ():
            if step.fact not in held:
                if (key := (after, step.gain, kept)) not in arrivals:
                    arrivals[key] = arrive(*key)
                choices.extend((state, step.rule, arrivals[key]))
        check_size(len(number) + 1, len(choices) // 3, max_states)
    if not choices and roles.stop.isdisjoint(roles.first):
        # With no way to any goal he can still take a first step, so the answer is 0 and no error.
        for index, rule in enumerate(rules):
            if rule.is_open(roles.first):
                gain = frozenset((rule.fact, *rule.also))
                choices.extend(
                    (0, index, arrive(gain, gain, roles.first) if rule.probability else 0)
                )
    return Reached(pack(list(number), size), *_distinct_choices(choices))


def _distinct_choices(choices: Sequence[int]) -> np.ndarray:
    """[3, C] state, rule and successor, sorted in that order."""
    rows = np.array(choices, np.int32).reshape(-1, 3)
    rows = rows[np.lexsort(rows.T[::-1])]
    return np.ascontiguousarray(rows[np.diff(rows, axis=0, prepend=-1).any(axis=1)].T)
