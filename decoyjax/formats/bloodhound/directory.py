"""A directory as it was read: every object and edge, before any setting applies."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from decoyjax.formats.bloodhound.changes.causes import Causes
from decoyjax.formats.bloodhound.coverage import blind_spots, coverage
from decoyjax.formats.bloodhound.evidence import Evidence, evidence_of
from decoyjax.formats.bloodhound.kinds import STRUCTURAL
from decoyjax.formats.bloodhound.names import unique_names
from decoyjax.formats.bloodhound.reasons import Origin
from decoyjax.formats.bloodhound.rules.facts import Facts


@dataclass(frozen=True, eq=False, repr=False)
class Directory:
    """N objects in order of name, and E distinct edges in order of source, kind and target."""

    ids: list[str]
    names: list[str]
    """Distinct, whatever their case."""
    kinds: np.ndarray
    """[N] strings."""
    real: np.ndarray
    """[N] each object's own index, or for a policy's scope that of its OU or domain."""
    described: np.ndarray
    """[N] mask of the objects that have a record, and are not only referred to."""
    disabled: np.ndarray
    """[N] mask, with the deleted objects."""
    deleted: np.ndarray
    owned: np.ndarray
    decoys: np.ndarray
    """[N] mask of what the files tag as a decoy."""
    marked: np.ndarray
    """[N] mask of what the files mark as Tier Zero."""
    high_value: np.ndarray
    """[N] mask of the older mark."""
    authorities: np.ndarray
    """[N] mask of the valid CAs and their hosts."""
    source: np.ndarray
    kind: np.ndarray
    """[E] indices into `edge_kinds`."""
    target: np.ndarray
    permanent: np.ndarray
    """[E] mask of the edges that cannot be removed."""
    edge_kinds: list[str]
    evidence: Evidence
    number: np.ndarray
    """[N] each object's number in `evidence`."""
    index: np.ndarray
    """The inverse of `number`."""
    unmatched: int
    """The number of edges that were dropped because an end names no object."""
    coverage: Sequence[str]
    """Sentences on how many machines answered."""
    blind_spots: Sequence[str]
    """Sentences on what was not collected, and the paths that could therefore not be checked."""

    @property
    def from_collector(self) -> bool:
        """False if every file is an exported graph."""
        return self.evidence.from_collector

    @property
    def is_real(self) -> np.ndarray:
        return self.real == np.arange(len(self.ids))

    @property
    def size(self) -> dict[str, int]:
        edges = self.is_real[self.source]
        return {"objects": int(self.is_real.sum()), "edges": int(edges.sum())}

    @cached_property
    def causes(self) -> Causes:
        return Causes(self.evidence)

    def edges_of(self, *kinds: str) -> np.ndarray:
        """An [E] mask."""
        return np.array([kind in kinds for kind in self.edge_kinds], bool)[self.kind]

    def ids_ending(self, *endings: str) -> np.ndarray:
        """An [N] mask."""
        return np.array([identifier.endswith(endings) for identifier in self.ids], bool)

    def with_rows(self, rows: np.ndarray) -> Self:
        """The same objects with other edges, given as in `evidence`. Groups must stay the same."""
        evidence = replace(self.evidence, rows=rows)
        return replace(self, evidence=evidence, **_distinct_edges(evidence, self.index))


def directory_of(facts: Facts) -> Directory:
    """Sorted, so that the order of the files and their records makes no difference."""
    store = facts.store
    given = [store.get(number, "name") for number in range(len(store.ids))]
    ids, names = unique_names(store.ids, given, store.kinds)
    order = np.array(sorted(range(len(names)), key=names.__getitem__))
    index = np.argsort(order).astype(np.int32)

    def mask(numbers: Collection[int]) -> np.ndarray:
        return np.bincount(index[list(numbers)], minlength=len(index)) > 0

    def having(key: str, value: bool) -> np.ndarray:
        return mask([n for n, kept in store.properties.items() if kept.get(key) is value])

    real, evidence = index.copy(), evidence_of(facts)
    real[list(facts.stand_ins)] = index[list(facts.stand_ins.values())]
    return Directory(
        ids=[ids[number] for number in order.tolist()],
        names=[names[number] for number in order.tolist()],
        kinds=np.array(store.kinds, object)[order],
        real=real[order],
        described=mask(store.properties),
        disabled=having("enabled", False) | mask(store.deleted),
        deleted=mask(store.deleted),
        owned=having("owned", True),
        decoys=having("deception", True) | mask(store.sources_by_target("HasDeception")),
        marked=mask(store.tier_zero),
        high_value=having("highvalue", True),
        authorities=mask(facts.authorities),
        **_distinct_edges(evidence, index),
        evidence=evidence,
        number=order,
        index=index,
        unmatched=store.unmatched,
        coverage=list(coverage(facts)),
        blind_spots=list(blind_spots(facts, names)),
    )


def _distinct_edges(evidence: Evidence, index: np.ndarray) -> dict[str, Any]:
    source, code, target, origin = evidence.rows.T
    automatic = np.bincount(list(evidence.automatic), minlength=len(index)) > 0
    joins = np.array([kind == "MemberOf" for kind in evidence.kinds], bool)[code]
    permanent = np.array([kind in STRUCTURAL for kind in evidence.kinds], bool)[code]
    permanent |= (joins & automatic[target]) | (origin == Origin.STRUCTURE)
    kinds = sorted(evidence.kinds)
    kind = np.array([kinds.index(name) for name in evidence.kinds], int)[code]
    shape = len(index), max(len(kinds), 1), len(index)
    key = np.ravel_multi_index((index[source], kind, index[target]), shape)
    # With the flag as the last bit, the permanent one of two equal edges is sorted first.
    flagged = np.sort((2 * key + ~permanent)[source != target])
    flagged = flagged[np.diff(flagged // 2, prepend=-1) > 0]
    ends = (part.astype(np.int32) for part in np.unravel_index(flagged // 2, shape))
    edges = dict(zip(("source", "kind", "target"), ends, strict=True))
    return edges | {"permanent": flagged % 2 == 0, "edge_kinds": kinds}
