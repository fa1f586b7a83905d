"""The templates or groups behind a derived edge, for a fix that removes just that edge."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from decoyjax.formats.bloodhound.directory import Directory

_Edge = tuple[str, str, str]


class Grounds(Mapping[_Edge, list[str]]):
    """Their names, by the id of the edge's source, its kind and the id of its target."""

    def __init__(self, directory: Directory) -> None:
        self._directory = directory

    @cached_property
    def _ends(self) -> dict[_Edge, tuple[int, int]]:
        directory = self._directory
        kinds = [kind for kind in directory.edge_kinds if kind == "DCSync" or "ADCS" in kind]
        edges = np.flatnonzero(directory.edges_of(*kinds))
        rows = (
            part[edges].tolist() for part in (directory.source, directory.kind, directory.target)
        )
        return {
            (directory.ids[source], directory.edge_kinds[kind], directory.ids[target]): (
                int(directory.number[source]),
                int(directory.number[target]),
            )
            for source, kind, target in zip(*rows, strict=True)
        }

    def __getitem__(self, edge: _Edge) -> list[str]:
        directory, (source, target) = self._directory, self._ends[edge]
        reasons = directory.causes.needs(source, edge[1], target)
        rights = [right for needs in reasons for right in needs.rights]
        if edge[1] == "DCSync":
            above = directory.evidence.membership.above(source) - {source}
            behind = {group for right in rights for group in above & right.holders}
        else:
            targets = {right.target for right in rights if right.kinds}
            behind = {n for n in targets if directory.kinds[directory.index[n]] == "CertTemplate"}
        return sorted(directory.names[directory.index[number]] for number in behind)

    def __iter__(self) -> Iterator[_Edge]:
        return iter(self._ends)

    def __len__(self) -> int:
        return len(self._ends)
