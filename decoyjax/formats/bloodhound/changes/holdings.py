"""The ways in which a principal holds rights: each a grant, and the memberships that lead to it."""

from collections import defaultdict
from collections.abc import Callable
from functools import reduce
from itertools import pairwise

from decoyjax.formats.bloodhound.changes.ways import ALWAYS, Ways, both, either
from decoyjax.formats.bloodhound.evidence import Evidence
from decoyjax.formats.bloodhound.membership import Holders, Route, shared
from decoyjax.formats.bloodhound.reasons import Right

Rights = tuple[Right, ...]


class Holdings:
    def __init__(self, evidence: Evidence, ways_of_edge: Callable[[int, str, int], Ways]) -> None:
        self._membership, self._automatic = evidence.membership, evidence.automatic
        self._ways = ways_of_edge
        self._options: dict[tuple[int | None, Right], dict[Holders | None, Ways]] = {}
        self._joint: dict[tuple[int, Rights], Ways] = {}
        self._held: dict[tuple[int | Holders, Rights], Ways] = {}
        self._reached: dict[Rights, tuple[Holders, set[int]]] = {}

    def meeting(self, principal: int, rights: Rights) -> Ways:
        """The ways that Membership.meeting_points counts. The others belong to a group's edge."""
        if (principal, rights) not in self._joint:
            found: dict[Holders | None, Ways] = {None: ALWAYS}
            for right in rights:
                options, joined = self._by_groups(principal, right), defaultdict(list)
                for common, ways in found.items():
                    for passed, more in options.items():
                        joined[shared(common, passed)].append(both(ways, more))
                found = {common: either(ways) for common, ways in joined.items()}
            self._joint[principal, rights] = found.get(frozenset(), frozenset())
        return self._joint[principal, rights]

    def holding(self, account: int, rights: Rights) -> Ways:
        """All of them. Most accounts are only in automatic groups, and so have the same ways."""
        holders, below = self._below(rights)
        groups = frozenset(self._membership.groups_of(account) & below)
        alike = groups if groups <= self._automatic and account not in holders else account
        if (alike, rights) not in self._held:
            each = (either(self._by_groups(account, right).values()) for right in rights)
            self._held[alike, rights] = reduce(both, each)
        return self._held[alike, rights]

    def _below(self, rights: Rights) -> tuple[Holders, set[int]]:
        if rights not in self._reached:
            holders = frozenset().union(*(right.holders for right in rights))
            self._reached[rights] = holders, set().union(*map(self._membership.below, holders))
        return self._reached[rights]

    def _by_groups(self, principal: int, right: Right) -> dict[Holders | None, Ways]:
        """The ways to hold one right, by the groups that they pass. None has the universal ones."""
        if (None, right) not in self._options:
            universal = self._membership.universal(right.holders)
            ways = either(self._by_route(route, right) for route in universal)
            self._options[None, right] = {None: ways} if universal else {}
        if (principal, right) not in self._options:
            found = defaultdict(list)
            for route in self._membership.routes(principal, right.holders):
                found[frozenset(route.groups)].append(self._by_route(route, right))
            own = {passed: either(ways) for passed, ways in found.items()}
            self._options[principal, right] = own | self._options[None, right]
        return self._options[principal, right]

    def _by_route(self, route: Route, right: Right) -> Ways:
        links = pairwise((route.start, *route.groups))
        memberships = (self._ways(member, "MemberOf", group) for member, group in links)
        return reduce(both, memberships, self.grant(route.holder, right))

    def grant(self, holder: int, right: Right) -> Ways:
        if not right.kinds:
            return ALWAYS
        return either(self._ways(holder, kind, right.target) for kind in right.kinds)
