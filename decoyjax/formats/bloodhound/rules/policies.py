"""Group policy: whom a link reaches, the local groups that it fills, and Remote Desktop."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from decoyjax.formats.bloodhound.kinds import COMPUTER, DOMAIN, UNKNOWN, USER, Reading
from decoyjax.formats.bloodhound.membership import closure
from decoyjax.formats.bloodhound.reasons import BySource, Change, Origin, Remedy, Right
from decoyjax.formats.bloodhound.rules.facts import Facts

_ACCOUNTS, _CONTAINERS = (USER, COMPUTER, UNKNOWN), ("OU", "Container")


def local_groups(facts: Facts) -> None:
    """The files do not say which of an OU's policies fills a group, so any enforced one counts."""
    store = facts.store
    enforced = {container for (_, container), forced in store.links.items() if forced}
    for container, kind, members, computers in store.policy_groups:
        if container not in enforced:
            computers = [n for n in computers if not _is_blocked(facts, n, container)]
        for member in members:
            origin = store.origin(Change(Remedy.POLICY_GROUP, (member, container), kind))
            store.link_all([member], kind, computers, origin)


def _is_blocked(facts: Facts, number: int, container: int) -> bool:
    seen = {container}
    while (number := facts.parents.get(number, container)) not in seen:
        if facts.get(number, "blocksinheritance"):
            return True
        seen.add(number)
    return False


def remote_desktop(facts: Facts) -> None:
    """Where Remote Desktop Users lacks the right to log on, a member needs it from elsewhere."""
    store = facts.store
    limits = {n: logon for n, logon in store.readings[Reading.USER_RIGHTS].items() if logon}
    rows = store.take_rows("CanRDP")
    limited = np.isin(rows[:, 2], list(limits)) & (rows[:, 3] != Origin.EXPORTED)
    if limited.any():
        rows[limited, 1] = store.code("MemberOfLocalGroup")
    store.link_rows(rows)
    for computer in sorted(set(rows[limited, 2].tolist())):
        holders, kinds = limits[computer]
        store.link_all(holders, "RemoteInteractiveLogonRight", [computer], Origin.STRUCTURE)
        holders = holders | facts.sources(computer, *kinds)
        logon = Right(holders, computer, ("RemoteInteractiveLogonRight", *kinds))
        needs = BySource((facts.right(computer, "MemberOfLocalGroup"), logon))
        facts.link_holders(needs, "CanRDP", [computer])


def links(facts: Facts) -> None:
    """A policy gives only the accounts that it applies to."""
    if not facts.store.links:
        return
    reach = _Reach(facts)
    for (policy, container), enforced in facts.store.links.items():
        origin = facts.store.origin(Change(Remedy.POLICY_LINK, (policy, container)))
        facts.store.link(policy, "GPLink", reach.end(container, enforced), origin)


class _Reach:
    """Where a link leads. That is its OU, if a policy applies to everything in it.

    Otherwise it is a stand-in for the OU, which contains only what the policy applies to. An edge
    to each account would do as well, but would take a product of policies and accounts.
    """

    def __init__(self, facts: Facts) -> None:
        self.facts, kinds = facts, facts.store.kinds
        self.children: defaultdict[int, list[int]] = defaultdict(list)
        for child, parent in facts.parents.items():
            self.children[parent].append(child)
        for number in facts.collected(*_ACCOUNTS, *_CONTAINERS):
            if number not in facts.parents and (domain := facts.domain(number)) is not None:
                self.children[domain].append(number)
        up = {child: (parent,) for parent, own in self.children.items() for child in own}
        others = [n for n in up if kinds[n] not in _ACCOUNTS + _CONTAINERS]
        blocking = [n for n in up if facts.get(n, "blocksinheritance")]
        self.above_others = closure((up[n][0] for n in others), up)
        self.above_blocks = closure((up[n][0] for n in blocking), up)
        self.made: dict[tuple[int, bool], int] = {}
        self.unfilled: list[tuple[int, bool]] = []

    def end(self, container: int, enforced: bool) -> int:
        store = self.facts.store
        if store.kinds[container] == DOMAIN and (enforced or container not in self.above_blocks):
            return container  # The policy applies to the controllers.
        found = self._view(container, enforced)
        while self.unfilled:
            key = self.unfilled.pop()
            store.link_all([self.made[key]], "Contains", list(self._inside(*key)))
        return found

    def _inside(self, container: int, enforced: bool) -> Iterator[int]:
        for child in self.children[container]:
            if (kind := self.facts.store.kinds[child]) in _ACCOUNTS:
                yield child
            elif kind in _CONTAINERS and (
                enforced or not self.facts.get(child, "blocksinheritance")
            ):
                yield self._view(child, enforced)

    def _view(self, container: int, enforced: bool) -> int:
        blocks = container in self.above_blocks
        if container not in self.above_others and (enforced or not blocks):
            return container
        if (key := (container, enforced and blocks)) not in self.made:
            self.made[key] = self._stand_in(*key)
            self.unfilled.append(key)
        return self.made[key]

    def _stand_in(self, container: int, enforced: bool) -> int:
        store, what = self.facts.store, "enforced policy scope" if enforced else "policy scope"
        kind = "OU" if store.kinds[container] == DOMAIN else store.kinds[container]
        number = store.object(f"{store.ids[container]} ({what})", kind)
        store.record(
            number, {"name": f"{store.get(container, 'name') or store.ids[container]} ({what})"}
        )
        self.facts.stand_ins[number] = container
        return number
