"""Who holds several rights at once, directly or through nested groups."""

from collections.abc import Collection, Iterable, Mapping
from functools import cache

from decoyjax.formats.bloodhound.kinds import EVERYBODY
from decoyjax.formats.bloodhound.store import Store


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


class Membership:
    """The groups of a directory. Many computers ask the same question, so answers are kept."""

    def __init__(self, store: Store) -> None:
        self._members = store.sources_by_target("MemberOf")
        self._groups = groups = store.targets_by_source("MemberOf")
        everybody = (n for n, identifier in enumerate(store.ids) if identifier.endswith(EVERYBODY))
        self._universal = closure(everybody, groups)
        self._above = cache(lambda principal: frozenset(closure([principal], groups)))
        self._size = cache(lambda principal: len(closure([principal], self._members)))
        self._answers: dict[tuple[frozenset[int], ...], list[int]] = {}

    def holding_all(self, *rights: Iterable[int]) -> list[int]:
        """The highest principals that hold every right. Each right is given by its holders."""
        key = tuple(map(frozenset, rights))
        if key not in self._answers:
            self._answers[key] = self._highest(key) if all(key) else []
        return self._answers[key]

    def _highest(self, rights: tuple[frozenset[int], ...]) -> list[int]:
        needed = [held for held in rights if self._universal.isdisjoint(held)] or [rights[0]]
        found = self._first_holders(needed)

        def inherits(principal: int) -> bool:
            # In a cycle of groups, each is above the others, and all of them keep the edge.
            return any(principal not in self._above(g) for g in self._above(principal) & found)

        def independent(principal: int) -> bool:
            return not any(map(self._apart(principal, found).isdisjoint, needed))

        # Whoever would keep every right if the higher holders lost theirs needs his own edge.
        return [p for p in found if not inherits(p) or independent(p)]

    def granting(self, principal: int, *rights: Collection[int]) -> set[int]:
        """The groups from which `principal`, one of the highest holders, has any of the rights."""
        above = self._apart(principal, set(self.holding_all(*rights)))
        return {group for held in rights for group in above.intersection(held)} - {principal}

    def _apart(self, principal: int, holders: set[int]) -> set[int]:
        """`principal`, and the groups that he is in by way of none of the `holders`."""
        above = self._above(principal)
        return closure([principal], {g: self._groups.get(g, set()) - holders for g in above})

    def _first_holders(self, rights: list[frozenset[int]]) -> set[int]:
        """Go down from the holders of the rarest right, as far as the first who hold them all."""
        seen = set(min(rights, key=lambda held: sum(map(self._size, held))))
        queue, found = list(seen), set()
        while queue:
            principal = queue.pop()
            if not any(map(self._above(principal).isdisjoint, rights)):
                found.add(principal)
            else:
                new = self._members.get(principal, set()) - seen
                seen |= new
                queue += new
        return found
