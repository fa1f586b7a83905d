"""From the reasons for an edge to the changes that end it."""

from collections import defaultdict

import numpy as np

from decoyjax.formats.bloodhound.changes.holdings import Holdings
from decoyjax.formats.bloodhound.changes.permissions import Permissions
from decoyjax.formats.bloodhound.changes.ways import ALWAYS, Ways, both, coarser, either, until
from decoyjax.formats.bloodhound.evidence import Evidence
from decoyjax.formats.bloodhound.kinds import CONTROL, LOCAL_GROUPS, STRUCTURAL
from decoyjax.formats.bloodhound.membership import Holders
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
        self._permissions, self._holdings = Permissions(evidence), Holdings(evidence, self.ways)
        self._limited: dict[tuple[Ways, int], Ways] = {}
        self._unions: dict[frozenset[Ways], Ways] = {}
        self._edges: dict[tuple[int, str, int], Ways] = {}
        self._exposed: dict[int, Holders] = {}
        self._relays: dict[tuple[int, int], Ways] = {}

    def ways(self, source: int, kind: str, target: int) -> Ways:
        """Empty if there is no such edge."""
        if (edge := (source, kind, target)) not in self._edges:
            origins = set(self._evidence.origins(source).get((kind, target), ()))
            self._edges[edge] = self._ways(*edge, origins) if origins else frozenset()
        return self._edges[edge]

    def of_many(self, edges: np.ndarray) -> list[Change | Ways]:
        """For [n, 3] rows of edges that can be removed. Most need one change, and get just that."""
        kinds, origins = self._evidence.kinds, self._evidence.sole_origins(edges)
        return [
            self._sole_change(source, kinds[code], target, origin)
            or self.ways(source, kinds[code], target)
            for source, code, target, origin in zip(*edges.T.tolist(), origins, strict=True)
        ]

    def _sole_change(
        self, source: int, kind: str, target: int, origin: int | None
    ) -> Change | None:
        if origin is None:
            return None
        if origin == Origin.EXPORTED:
            return Change(Remedy.EDGE, (source, target), kind)
        if origin == Origin.LISTED:
            return _listed(source, kind, target)
        if isinstance(reason := origin >= 0 and self._evidence.reasons[origin], Change | Needs):
            return reason if isinstance(reason, Change) else None
        changes = self._permissions.sources(source, kind, target, origin)
        return changes[0] if len(changes) == 1 else None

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
        options = frozenset(self._of_origin(source, kind, target, origin) for origin in origins)
        if options not in self._unions:
            self._unions[options] = either(options)
        return self._unions[options]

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
            if (key := (self._rights(reason, source, target), origin)) not in self._limited:
                self._limited[key] = both(key[0], until(*reason.settings))
            return self._limited[key]
        return either(map(until, self._permissions.sources(source, kind, target, origin)))

    def _rights(self, needs: Needs, source: int, target: int) -> Ways:
        match needs:
            case BySource():
                return self._holdings.meeting(source, needs.rights)
            case ByVictim():
                return self._through_victims(source, needs)
            case ByRelay():
                (right,) = needs.rights
                return either(
                    both(
                        self._relayed(needs.accounts, holder, target),
                        self._holdings.grant(holder, right),
                    )
                    for holder in right.holders
                )
        return self._holdings.holding(target, needs.rights)

    def _through_victims(self, source: int, needs: ByVictim) -> Ways:
        enrolling = defaultdict(set)
        for kind, victim in self._evidence.origins(source):
            if kind in CONTROL and victim in needs.accounts and victim != source:
                enrolling[self.ways(source, kind, victim)].add(victim)
        return either(
            both(
                control,
                either({self._holdings.holding(victim, needs.rights) for victim in victims}),
            )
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
            ways = either(
                self._holdings.holding(number, (right,)) for number in computers - {other}
            )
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
