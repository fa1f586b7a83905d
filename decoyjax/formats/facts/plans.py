"""The sets of facts that a plan can need at once, found backwards from its goal.

Before the step that gains a fact, a plan needs that step's conditions in its place. Planners call
this regression. If no rule has two conditions, every such set is a single fact.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from itertools import chain
from typing import NamedTuple

from decoyjax.formats.facts.model import Rule, TooLargeError
from decoyjax.formats.limits import DEFAULT_MAX_STATES, MAX_PLAN_STEPS

Facts = frozenset[int]
_REMEDY = (
    "Name fewer or nearer targets, cut hosts out of the model, or raise max_states. Rules that "
    "need several facts add the most states, above all with hardening or levers under `at`."
)


class Step(NamedTuple):
    """A rule with one choice of source. `needs` leaves out what is held from the start."""

    rule: int
    fact: int
    needs: Facts
    gain: Facts


Move = tuple[Step, Facts]


def steps_of(rules: Sequence[Rule], first: Facts, stop: Facts, max_states: int) -> list[Step]:
    """The steps that can succeed and that need no fact which ends the attack."""

    @cache
    def ways(all_of: tuple[int, ...], any_of: tuple[int, ...]) -> list[Facts]:
        needs = frozenset(all_of) - first
        sourced = not any_of or not first.union(all_of).isdisjoint(any_of)
        found = [needs] if sourced else [needs | {source} for source in any_of]
        return [each for each in found if stop.isdisjoint(each)]

    steps = []
    for number, rule in enumerate(rules):
        if rule.probability and rule.fact not in first:
            gain = frozenset((rule.fact, *rule.also))
            steps += [Step(number, rule.fact, way, gain) for way in ways(rule.all_of, rule.any_of)]
            check_size(0, len(steps), max_states)
    return steps


def check_size(states: int, choices: int, max_states: int) -> None:
    most = MAX_PLAN_STEPS * max(max_states, DEFAULT_MAX_STATES) // DEFAULT_MAX_STATES
    if states > max_states or choices > most:
        what = f"{max_states:,} states" if states > max_states else f"{most:,} choices"
        raise TooLargeError(
            f"an attacker who remembers only what he needs still has more than {what}. {_REMEDY}"
        )


class Plans:
    """Every plan in which each step serves the goal, and no fact is gained twice.

    Unless `order_matters`, plans that differ only in the order of their steps may count as one.
    """

    def __init__(self, steps: Sequence[Step], *, order_matters: bool) -> None:
        self.order_matters = order_matters
        self.landmarks = _landmarks(steps)
        self.makers: dict[int, list[Step]] = defaultdict(list)
        self.serves: dict[int, set[int]] = defaultdict(set)
        """The facts that each fact is a condition of."""
        for step in steps:
            if all(fact in self.landmarks for fact in step.needs):
                for fact in step.gain:
                    self.makers[fact].append(step)
                for fact in step.needs:
                    self.serves[fact].add(step.fact)

    def onward(self, goals: Iterable[int], max_states: int) -> dict[Facts, list[Move]]:
        """For each set that a plan needs, the next steps, each with the set needed after it."""
        queue = [(frozenset([goal]), 0) for goal in sorted(goals)]
        found: dict[Facts, list[Move]] = {needed: [] for needed, _ in queue}
        # A set is looked at again only if fewer shared facts are ruled out than each time before.
        visits = {needed: [0] for needed in found}
        count = 0
        for after, to_come in queue:
            for step, before, absent in self._last_steps(after, to_come):
                earlier = visits.setdefault(before, [])
                if all(each & ~absent for each in earlier):
                    earlier.append(absent)
                    queue.append((before, absent))
                found.setdefault(before, []).append((step, after))
                count += 1
            check_size(len(found), count, max_states)
        return found

    def _last_steps(self, needed: Facts, to_come: int) -> Iterator[tuple[Step, Facts, int]]:
        """Each step that can complete `needed`, and what is needed and still to come before it.

        `to_come` has the bits of the shared facts that the plan gains later, and so not earlier.
        """
        for fact in sorted(self._gained_last(needed)):
            for step in self.makers[fact]:
                rest, absent = needed - step.gain, to_come | 1 << step.fact
                before = rest | step.needs if rest else step.needs
                if not any(self.landmarks[each] & absent for each in before):
                    yield step, before, absent & self.shared

    @cached_property
    def shared(self) -> int:
        """The bits of the facts, such as a password, that several branches of a plan may await.

        Each is gained once, and so adds one branch at most.
        """
        bits = 0
        for step in chain.from_iterable(self.makers.values()):
            if len(step.needs) > 1:
                uses, fact = max((len(self.serves[fact]), fact) for fact in step.needs)
                bits |= (uses > 1) << fact
        return bits

    def _gained_last(self, needed: Facts) -> Iterable[int]:
        """Some of `needed`, such that any plan can be reordered to gain one of them last."""
        if self.order_matters or len(needed) < 2:
            return needed

        def resting_on(fact: int) -> list[int]:
            if len(self.serves[fact]) == 1:  # Its one use is still to come.
                return [fact]
            return [other for other in needed if self.sources[other] >> fact & 1]

        # Short branches come last, so that their facts do not wait while a long one is walked.
        by_length = sorted(needed, key=lambda fact: (self.sources[fact].bit_count(), fact))
        return min(map(resting_on, by_length), key=len)

    @cached_property
    def sources(self) -> dict[int, int]:
        """For each fact, the bits of itself and of every fact that can lead to it."""
        found = {fact: 1 << fact for fact in self.landmarks}
        queue = deque(found)
        waiting = set(queue)
        while queue:
            waiting.remove(fact := queue.popleft())
            for later in self.serves[fact]:
                if found[fact] & ~found[later]:
                    found[later] |= found[fact]
                    if later not in waiting:
                        waiting.add(later)
                        queue.append(later)
        return found


def _landmarks(steps: Sequence[Step]) -> dict[int, int]:
    """For each fact that can be gained, the bits of the facts that every way to it gains."""
    users: dict[int | None, list[Step]] = defaultdict(list)
    for step in steps:
        for fact in step.needs or [None]:
            users[fact].append(step)
    found: dict[int, int] = {}
    queue: deque[int | None] = deque([None])
    waiting = set(queue)
    while queue:
        waiting.remove(changed := queue.popleft())
        for step in users[changed]:
            if not all(fact in found for fact in step.needs):
                continue
            bits = 1 << step.fact
            for fact in step.needs:
                bits |= found[fact]
            for fact in step.gain:
                common = (bits | 1 << fact) & found.get(fact, -1)
                if common != found.get(fact):
                    found[fact] = common
                    if fact not in waiting:
                        waiting.add(fact)
                        queue.append(fact)
    return found
