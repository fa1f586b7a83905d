"""From the reasons for an edge to the changes that end it."""

from collections import defaultdict
from collections.abc import Iterable
from functools import reduce
from itertools import pairwise

import numpy as np

from decoyjax.formats.bloodhound.changes.permissions import sources_of_right
from decoyjax.formats.bloodhound.changes.ways import ALWAYS, Ways, both, coarser, either, until
from decoyjax.formats.bloodhound.evidence import Evidence
from decoyjax.formats.bloodhound.kinds import CONTROL, LOCAL_GROUPS, STRUCTURAL
from decoyjax.formats.bloodhound.membership import Holders, Route, shared
from decoyjax.formats.bloodhound.reasons import (
    ByRelay,
    BySource,
    ByVictim,
    Change,
    Needs,
    Origin,
    Remedy,
    Right,
)

_SOURCE, _TARGET = 0, 1
_LISTED: dict[str, tuple[Remedy, *tuple[int, ...]]] = {
    "MemberOf": (Remedy.MEMBERSHIP, _SOURCE, _TARGET),
    "HasSession": (Remedy.LOGONS, _TARGET),
    "CoerceToTGT": (Remedy.UNCONSTRAINED_DELEGATION, _SOURCE),
    "AllowedToDelegate": (Remedy.CONSTRAINED_DELEGATION, _SOURCE),
    "AllowedToAct": (Remedy.RESOURCE_DELEGATION, _TARGET),
    "HasSIDHistory": (Remedy.SID_HISTORY, _SOURCE, _TARGET),
    "SQLAdmin": (Remedy.SQL_SERVICE, _SOURCE, _TARGET),
    "DumpSMSAPassword": (Remedy.MANAGED_ACCOUNT, _SOURCE, _TARGET),
    "SpoofSIDHistory": (Remedy.SID_FILTERING, _TARGET, _SOURCE),
    "AbuseTGTDelegation": (Remedy.TGT_DELEGATION, _TARGET, _SOURCE),
}
"""What ends each kind of edge that a collector lists, and which of its ends that concerns."""
_LOCAL = {kind: kind for kind in LOCAL_GROUPS.values()} | {"MemberOfLocalGroup": "CanRDP"}
_FEW_RELAYS = 32


class Causes:
    """Objects go by their numbers in the evidence. Edges share parts, so answers are kept."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._membership = evidence, evidence.membership
        self._edges: dict[tuple[int, str, int], Ways] = {}
        self._options: dict[tuple[int | None, Right], dict[Holders | None, Ways]] = {}
        self._joint: dict[tuple[int, tuple[Right, ...]], Ways] = {}
        self._exposed: dict[int, Holders] = {}
        self._relays: dict[tuple[int, int], Ways] = {}

    def ways(self, source: int, kind: str, target: int) -> Ways:
        """Empty if there is no such edge."""
        if (edge := (source, kind, target)) not in self._edges:
            origins = set(self._evidence.origins(source).get((kind, target), ()))
            self._edges[edge] = self._ways(*edge, origins) if origins else frozenset()
        return self._edges[edge]

    def needs(self, source: int, kind: str, target: int) -> list[Needs]:
        """The reasons for an edge that follows from several facts."""
        origins = self._evidence.origins(source).get((kind, target), ())
        reasons = (self._evidence.reasons[origin] for origin in origins if origin >= 0)
        return [reason for reason in reasons if isinstance(reason, Needs)]

    def undone_by(self, change: Change) -> list[tuple[int, str, int]]:
        """The facts that a change takes away, as edges. It may end derived edges too."""
        evidence, first = self._evidence, change.objects[0]
        rows = evidence.rows[(evidence.rows[:, 0] == first) | (evidence.rows[:, 2] == first)]
        edges = [
            (s, evidence.kinds[int(k)], t) for s, k, t in np.unique(rows[:, :3], axis=0).tolist()
        ]
        if change.remedy is not Remedy.EDGE:
            edges = [edge for edge in edges if not self.needs(*edge)]
        return [edge for edge in edges if any(change in way for way in self.ways(*edge))]

    def _ways(self, source: int, kind: str, target: int, origins: set[int]) -> Ways:
        evidence = self._evidence
        joins = kind == "MemberOf" and target in evidence.automatic
        if kind in STRUCTURAL or joins or Origin.STRUCTURE in origins:
            return ALWAYS
        # An export shows no causes. Where a collector has the same edge, it tells them.
        origins.discard(Origin.EXPORTED)
        if not origins or (not evidence.from_collector and self.needs(source, kind, target)):
            return until(Change(Remedy.EDGE, (source, target), kind))
        if kind in _LOCAL and any(map(self._is_policy, origins)):
            origins.discard(Origin.LISTED)  # The computer lists whom the policy put there.
        return either(self._of_origin(source, kind, target, origin) for origin in origins)

    def _is_policy(self, origin: int) -> bool:
        reason = origin >= 0 and self._evidence.reasons[origin]
        return isinstance(reason, Change) and reason.remedy is Remedy.POLICY_GROUP

    def _of_origin(self, source: int, kind: str, target: int, origin: int) -> Ways:
        reason = self._evidence.reasons[origin] if origin >= 0 else None
        if origin == Origin.LISTED:
            return until(_listed(source, kind, target))
        if isinstance(reason, Change):
            return until(reason)
        if isinstance(reason, Needs):
            return both(self._rights(reason, source, target), until(*reason.settings))
        return either(map(until, sources_of_right(self._evidence, source, kind, target, origin)))

    def _rights(self, needs: Needs, source: int, target: int) -> Ways:
        match needs:
            case BySource():
                return self._meeting(source, needs.rights)
            case ByVictim():
                return self._through_victims(source, needs)
            case ByRelay():
                (right,) = needs.rights
                return either(
                    both(self._relayed(needs.accounts, holder, target), self._grant(holder, right))
                    for holder in right.holders
                )
        return self._holding(target, needs.rights)

    def _meeting(self, principal: int, rights: tuple[Right, ...]) -> Ways:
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

    def _holding(self, account: int, rights: Iterable[Right]) -> Ways:
        return reduce(both, (either(self._by_groups(account, x).values()) for x in rights))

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
        memberships = (self.ways(member, "MemberOf", group) for member, group in links)
        return reduce(both, memberships, self._grant(route.holder, right))

    def _grant(self, holder: int, right: Right) -> Ways:
        if not right.kinds:
            return ALWAYS
        return either(self.ways(holder, kind, right.target) for kind in right.kinds)

    def _through_victims(self, source: int, needs: ByVictim) -> Ways:
        enrolling = defaultdict(set)
        for kind, victim in self._evidence.origins(source):
            if kind in CONTROL and victim in needs.accounts and victim != source:
                enrolling[self.ways(source, kind, victim)].add(victim)
        return either(
            both(control, either({self._holding(victim, needs.rights) for victim in victims}))
            for control, victims in enrolling.items()
        )

    def _relayed(self, exposed: Holders, holder: int, target: int) -> Ways:
        """The ways for an exposed computer, other than `target`, to be in the group `holder`."""
        right = Right(frozenset([holder]))
        if holder not in self._exposed:
            self._exposed[holder] = self._membership.holding(exposed, [right.holders])
        computers = self._exposed[holder]
        # With many, leaving `target` out would mean new work for each, and hardly ever matters.
        other = target if target in computers and len(computers) <= _FEW_RELAYS else -1
        if (holder, other) not in self._relays:
            ways = either(self._holding(number, [right]) for number in computers - {other})
            self._relays[holder, other] = coarser(ways, _FEW_RELAYS)
        return self._relays[holder, other]


def _listed(source: int, kind: str, target: int) -> Change:
    ends = source, target
    if kind in _LOCAL:
        return Change(Remedy.LOCAL_GROUP, ends, _LOCAL[kind])
    if kind in _LISTED:
        remedy, *concerned = _LISTED[kind]
        return Change(remedy, tuple(ends[end] for end in concerned))
    return Change(Remedy.EDGE, ends, kind)
