"""The questions that several rules ask of what was read."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cached_property

from decoyjax.formats.bloodhound.kinds import COMPUTER, DOMAIN, EVERYBODY, TRUSTS, USER
from decoyjax.formats.bloodhound.membership import Membership, closure
from decoyjax.formats.bloodhound.reasons import BySource, Change, Remedy, Right
from decoyjax.formats.bloodhound.store import Neighbours, Store


class Facts:
    """Each answer is worked out when it is first asked for, and then kept."""

    def __init__(self, store: Store) -> None:
        self.store, self.get = store, store.get
        self.stand_ins: dict[int, int] = {}
        """The OU or domain behind each object that stands for the accounts under a policy."""
        self.undone: dict[Change, set[int]] = {}
        """The weak settings, whether or not an edge rests on them, and their controllers."""
        self.authorities: set[int] = set()
        """The valid CAs and their hosts."""
        self.withheld: set[Change] = set()
        """The changes that might open a path of their own, and so are never offered."""
        self.authenticated: dict[str, int] = {}
        """Authenticated Users, by the SID of its domain."""
        self._sources: dict[tuple[str, ...], Neighbours] = {}
        self._by_kind: defaultdict[str, list[int]] = defaultdict(list)
        for number in sorted(store.properties.keys() - store.deleted):
            self._by_kind[store.kinds[number]].append(number)

    def described(self, *kinds: str) -> list[int]:
        """The objects of these kinds that have a record in any file."""
        return [number for kind in kinds for number in self._by_kind[kind]]

    def collected(self, *kinds: str) -> list[int]:
        """Those from a collector. BloodHound has already derived the edges of an export."""
        return [number for number in self.described(*kinds) if number in self.store.raw]

    def is_off(self, number: int) -> bool:
        return self.get(number, "enabled") is False or number in self.store.deleted

    def is_managed(self, account: int) -> bool:
        return bool(self.get(account, "gmsa") or self.get(account, "msa"))

    def domain_sid(self, number: int) -> str:
        """An account's SID is that of its domain and a number."""
        identifier = self.store.ids[number]
        if self.store.kinds[number] == DOMAIN:
            return identifier
        return (self.get(number, "domainsid") or identifier.rpartition("-")[0]).upper()

    def domain(self, number: int) -> int | None:
        return self.store.number.get(self.domain_sid(number))

    def sources(self, target: int, *kinds: str) -> frozenset[int]:
        if kinds not in self._sources:
            self._sources[kinds] = self.store.sources_by_target(*kinds)
        return frozenset(self._sources[kinds].get(target, ()))

    def right(self, target: int, *kinds: str) -> Right:
        return Right(self.sources(target, *kinds), target, kinds)

    def setting(self, remedy: Remedy, number: int, on: int | None = None) -> Change:
        """A setting of this object that is weak now. That of a domain is weak `on` a controller."""
        controllers = self.undone.setdefault(change := Change(remedy, (number,)), set())
        if on is not None:
            controllers.add(on)
        return change

    def withhold_memberships(self, principals: set[int]) -> None:
        """Offer none of the memberships that tie these to one another."""
        for member in principals:
            groups = self.membership.groups_of(member) & principals
            self.withheld |= {Change(Remedy.MEMBERSHIP, (member, group)) for group in groups}

    def link_holders(
        self, needs: BySource, kind: str, targets: Collection[int], *, named_hosts: bool = False
    ) -> None:
        """Link those in whom the rights meet. With `named_hosts`, they need a DNS name."""
        holders = self.membership.meeting_points(tuple(right.holders for right in needs.rights))
        if named_hosts:
            holders = list(filter(self.may_have_dns_name, holders))
        if holders:
            self.store.link_all(holders, kind, targets, self.store.origin(needs))

    def may_have_dns_name(self, principal: int) -> bool:
        return self.store.kinds[principal] != USER or self.is_managed(principal)

    @cached_property
    def membership(self) -> Membership:
        members, _, groups, _ = self.store.rows_of("MemberOf").T.tolist()
        everybody = {n for n, name in enumerate(self.store.ids) if name.endswith(EVERYBODY)}
        return Membership(members, groups, everybody)

    def members_of(self, *endings: str) -> set[int]:
        """The groups whose ids end so, with their nested members."""
        groups = (n for n, identifier in enumerate(self.store.ids) if identifier.endswith(endings))
        return set().union(*map(self.membership.below, groups))

    @cached_property
    def controllers(self) -> set[int]:
        """Before version 6, only the group Domain Controllers tells which computers are such."""
        members = self.members_of("-516")
        return {n for n in self.collected(COMPUTER) if n in members or self.get(n, "isdc")}

    @cached_property
    def parents(self) -> dict[int, int]:
        parents, _, children, _ = self.store.rows_of("Contains").T.tolist()
        return {c: p for p, c in zip(parents, children, strict=True) if p not in self.stand_ins}

    def forest(self, domain: int) -> set[int]:
        return closure([domain], self._same_forest)

    def tied_by_trusts(self, domain: int) -> set[int]:
        return closure([domain], self._either_way(TRUSTS))

    @cached_property
    def _same_forest(self) -> dict[int, set[int]]:
        return self._either_way(["SameForestTrust"])

    def _either_way(self, kinds: Iterable[str]) -> dict[int, set[int]]:
        tied = defaultdict(set)
        for one, _, other, _ in self.store.rows_of(*kinds).tolist():
            tied[one].add(other)
            tied[other].add(one)
        return tied
