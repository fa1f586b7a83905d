"""Who holds several rights at once, and by which routes through nested groups."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

_MOST_STEPS = 500
"""Of a search for the routes between two groups, which can be exponentially many."""
_FEW = 200
"""Up to this many holders of a right are each tried, without first narrowing them down."""

Holders = frozenset[int]


def closure(first: Iterable[int], neighbours: Mapping[int, Collection[int]]) -> set[int]:
    """`first`, and all that their neighbours lead to."""
    found = set(first)
    queue = list(found)
    while queue:
        for other in neighbours.get(queue.pop(), ()):
            if other not in found:
                found.add(other)
                queue.append(other)
    return found


class Route(NamedTuple):
    """`start` is in the first of `groups`, and each in the next, up to the holder of a right."""

    start: int
    groups: tuple[int, ...]
    holder: int
    """The last of `groups`, unless there were too many routes to list the rest of this one."""


class Membership:
    """The groups of a directory. Many rules ask the same question, so answers are kept.

    A right of Authenticated Users or Everyone is *universal*: it counts for all, by a route that
    starts at that group. So no route leads into one of them.
    """

    def __init__(self, members: Sequence[int], groups: Sequence[int], everybody: set[int]) -> None:
        self._everybody = everybody
        self._groups: dict[int, set[int]] = {}
        self._members: dict[int, set[int]] = {}
        for member, group in zip(members, groups, strict=True):
            if group not in everybody and member != group:
                self._groups.setdefault(member, set()).add(group)
                self._members.setdefault(group, set()).add(member)
        self._above: dict[int, set[int]] = {}
        self._below: dict[int, set[int]] = {}
        self._between: dict[tuple[int, int], list[tuple[int, ...]]] = {}
        self._universal: dict[Holders, list[Route]] = {}
        self._meetings: dict[tuple[Holders, ...], list[int]] = {}

    def groups_of(self, principal: int) -> set[int]:
        return self._groups.get(principal, set())

    def above(self, principal: int) -> set[int]:
        """`principal`, and the groups that he is in."""
        if principal not in self._above:
            self._above[principal] = closure([principal], self._groups)
        return self._above[principal]

    def below(self, principal: int) -> set[int]:
        """`principal`, and its nested members."""
        if principal not in self._members:
            return {principal}
        if principal not in self._below:
            self._below[principal] = closure([principal], self._members)
        return self._below[principal]

    def holding(self, among: Iterable[int], rights: Iterable[Holders]) -> frozenset[int]:
        """Those `among` these who hold every right."""
        found = frozenset(among)
        for holders in rights:
            if not self.universal(holders):
                found = frozenset().union(*(found & self.below(holder) for holder in holders))
        return found

    def universal(self, holders: Holders) -> list[Route]:
        if holders not in self._universal:
            routes = (route for start in self._everybody for route in self.routes(start, holders))
            self._universal[holders] = list(routes)
        return self._universal[holders]

    def routes(self, start: int, holders: Holders) -> Iterator[Route]:
        if start in holders:
            yield Route(start, (), start)
        for group in self._groups.get(start, ()):
            for holder in self.above(group) & holders:
                paths = self._paths(group, holder)
                yield from (Route(start, path, holder) for path in paths if start not in path)

    def meeting_points(self, rights: tuple[Holders, ...]) -> list[int]:
        """The principals who hold every right by routes that do not all pass through one group.

        That group would hold them all itself, and have the edge. This depends only on the routes
        in question, so taking a right or a member away never makes a new meeting point.
        """
        if rights not in self._meetings:
            self._meetings[rights] = self._find_meetings(rights) if all(rights) else []
        return self._meetings[rights]

    def _find_meetings(self, rights: tuple[Holders, ...]) -> list[int]:
        holders, found = frozenset().union(*rights), []
        answers: dict[int | Holders, bool] = {}
        for principal in self._candidates(rights, holders):
            alike: int | Holders = principal
            if principal not in holders and principal not in self._members:
                groups = self._groups.get(principal, ())
                alike = frozenset(g for g in groups if not holders.isdisjoint(self.above(g)))
            if alike not in answers:
                answers[alike] = self._meets(principal, rights)
            if answers[alike]:
                found.append(principal)
        return found

    def _candidates(self, rights: tuple[Holders, ...], holders: Holders) -> set[int]:
        """Routes part only at a holder, or at a member of two groups that lead to holders."""
        for right in rights:
            if not self.universal(right) and sum(len(self.below(h)) for h in right) <= _FEW:
                return set().union(*map(self.below, right))
        groups = set().union(*(self._members.keys() & self.below(h) for h in holders))
        once, twice = set(), set()
        for members in sorted((self._members[group] for group in groups), key=len):
            twice |= once & members
            once |= members
        return twice | holders

    def _meets(self, principal: int, rights: tuple[Holders, ...]) -> bool:
        common: set[Holders | None] = {None}
        for holders in rights:
            passed: set[Holders | None] = {None} if self.universal(holders) else set()
            passed |= {frozenset(route.groups) for route in self.routes(principal, holders)}
            common = {shared(one, other) for one in common for other in passed}
        return frozenset() in common

    def _paths(self, group: int, holder: int) -> list[tuple[int, ...]]:
        if (group, holder) not in self._between:
            self._between[group, holder] = self._search(group, holder)
        return self._between[group, holder]

    def _search(self, group: int, holder: int) -> list[tuple[int, ...]]:
        found: list[tuple[int, ...]] = []
        waiting: list[tuple[int, ...]] = [(group,)]
        for _ in range(_MOST_STEPS):
            if not waiting:
                return found
            if (path := waiting.pop())[-1] == holder:
                found.append(path)
            else:
                onward = (g for g in self._groups.get(path[-1], ()) if g not in path)
                waiting += [(*path, g) for g in onward if holder in self.above(g)]
        return [(group,)]


def shared(one: Holders | None, other: Holders | None) -> Holders | None:
    """The groups on both of two routes. None is a universal route, which goes where others do."""
    if one is None or other is None:
        return other if one is None else one
    return one & other
