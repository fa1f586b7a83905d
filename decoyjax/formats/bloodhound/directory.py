"""A directory as it was read: every object and edge, before any setting applies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from decoyjax.formats.bloodhound.kinds import AUTOMATIC_GROUPS, STRUCTURAL
from decoyjax.formats.bloodhound.names import unique_names
from decoyjax.formats.bloodhound.store import Store


@dataclass(frozen=True, eq=False, repr=False)
class Directory:
    """N objects in order of name, and E distinct edges in order of source, kind and target."""

    ids: list[str]
    names: list[str]
    """Distinct, whatever their case."""
    kinds: np.ndarray
    """[N] strings."""
    described: np.ndarray
    """[N] mask of the objects that have a record, and are not only referred to."""
    disabled: np.ndarray
    """[N] mask, with the deleted objects."""
    owned: np.ndarray
    marked: np.ndarray
    """[N] mask of what the files mark as Tier Zero."""
    high_value: np.ndarray
    """[N] mask of the older mark."""
    sessions_collected: np.ndarray
    source: np.ndarray
    kind: np.ndarray
    """[E] indices into `edge_kinds`."""
    target: np.ndarray
    permanent: np.ndarray
    """[E] mask of the edges that cannot be removed."""
    edge_kinds: list[str]
    grounds: dict[tuple[str, str, str], list[str]]
    """The names of the templates or groups behind a derived edge, by its kind and its ends' ids."""
    unmatched: int
    """The number of edges that were dropped because an end names no object."""
    from_collector: bool
    """False if every file is an exported graph."""

    @property
    def size(self) -> dict[str, int]:
        return {"objects": len(self.ids), "edges": len(self.source)}

    def edges_of(self, *kinds: str) -> np.ndarray:
        """An [E] mask."""
        return np.array([kind in kinds for kind in self.edge_kinds], bool)[self.kind]

    def ids_ending(self, *endings: str) -> np.ndarray:
        """An [N] mask."""
        return np.array([identifier.endswith(endings) for identifier in self.ids], bool)


def directory_of(store: Store) -> Directory:
    """Sorted, so that the order of the files and their records makes no difference."""
    given = [store.get(number, "name") for number in range(len(store.ids))]
    ids, names = unique_names(store.ids, given, store.kinds)
    order = np.array(sorted(range(len(names)), key=names.__getitem__))
    rank = np.argsort(order).astype(np.int32)

    def mask(numbers: Sequence[int] | set[int]) -> np.ndarray:
        return np.bincount(rank[list(numbers)], minlength=len(rank)) > 0

    def having(key: str, value: bool) -> np.ndarray:
        return mask([n for n, kept in store.properties.items() if kept.get(key) is value])

    edge_kinds = sorted(store.edge_kinds)
    source, kind, target, permanent = _distinct_edges(store, rank, edge_kinds)
    return Directory(
        ids=[ids[number] for number in order.tolist()],
        names=[names[number] for number in order.tolist()],
        kinds=np.array(store.kinds, object)[order],
        described=mask(list(store.properties)),
        disabled=having("enabled", False) | mask(store.deleted),
        owned=having("owned", True),
        marked=mask(store.tier_zero),
        high_value=having("highvalue", True),
        sessions_collected=mask(store.sessions_collected),
        source=source,
        kind=kind,
        target=target,
        permanent=permanent,
        edge_kinds=edge_kinds,
        grounds={
            (ids[source], kind, ids[target]): sorted(names[number] for number in behind)
            for (source, kind, target), behind in store.grounds.items()
        },
        unmatched=store.unmatched,
        from_collector=bool(store.raw),
    )


def _distinct_edges(store: Store, rank: np.ndarray, kinds: list[str]) -> tuple[np.ndarray, ...]:
    source, code, target = store.rows().T
    automatic = np.array([identifier.endswith(AUTOMATIC_GROUPS) for identifier in store.ids])
    permanent = np.array([kind in STRUCTURAL for kind in store.edge_kinds], bool)[code]
    permanent |= (code == store.edge_kinds.get("MemberOf", -1)) & automatic[target]
    permanent[np.array(store.primary_groups, int)] = True
    kind = np.array([kinds.index(name) for name in store.edge_kinds], int)[code]
    shape = len(rank), max(len(kinds), 1), len(rank)
    key = np.ravel_multi_index((rank[source], kind, rank[target]), shape)
    # With the flag as the last bit, the permanent one of two equal edges is sorted first.
    flagged = np.sort((2 * key + ~permanent)[source != target])
    flagged = flagged[np.diff(flagged // 2, prepend=-1) > 0]
    ends = (part.astype(np.int32) for part in np.unravel_index(flagged // 2, shape))
    return *ends, flagged % 2 == 0
