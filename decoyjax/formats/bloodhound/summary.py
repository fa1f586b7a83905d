"""What `inspect` says about a directory."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.kinds import NO_CONTROL, USER
from decoyjax.formats.bloodhound.routes import busiest_routes
from decoyjax.formats.bloodhound.scope import Scope, scope_of, unknown_kinds

if TYPE_CHECKING:
    from decoyjax.formats.settings import ModelSettings

_ROUTES = 5


def describe(
    directory: Directory, settings: "ModelSettings", targets: Iterable[str] | None = None
) -> dict[str, list[str]]:
    """Lines under their titles. `targets` are labels, and Tier Zero by default."""
    scope = scope_of(directory, settings, targets)
    goal = "Tier Zero" if targets is None else "a target"
    sections = {
        "Directory": _contents(directory, scope),
        "Paths": _paths(directory, scope, settings, goal),
        "Not checked": directory.blind_spots,
        "Busiest routes": _routes(directory, scope),
        "Edges left out": _left_out(directory, scope),
    }
    return {title: lines for title, found in sections.items() if (lines := list(found))}


def _counts(counts: Mapping[str, int]) -> str:
    ranked = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    return ", ".join(f"{name} {count:,}" for name, count in ranked)


def _share(part: int, whole: int) -> str:
    percent = 100 * part / whole
    if 0 < percent < 1 or 99 < percent < 100:
        return "under 1%" if percent < 1 else "over 99%"
    return f"{percent:.0f}%"


def _contents(directory: Directory, scope: Scope) -> Iterator[str]:
    yield f"Objects by kind: {_counts(Counter(directory.kinds[directory.is_real].tolist()))}."
    if missing := np.sum(~directory.described):
        yield f"Referred to, but not in the files: {missing:,}."
    if disabled := directory.disabled.sum():
        yield f"Disabled or deleted: {disabled:,}."
    if owned := directory.owned.sum():
        yield f'Marked as owned: {owned:,}. To start there, set model.foothold = "owned".'
    if members := np.sum(scope.tier_zero.members & directory.is_real):
        yield f"In Tier Zero: {members:,}, {scope.tier_zero.basis}."
    if decoys := directory.decoys.sum():
        yield f"Tagged as decoys, and so tripwires already in place: {decoys:,}."
    yield from directory.coverage


def _paths(
    directory: Directory, scope: Scope, settings: "ModelSettings", goal: str
) -> Iterator[str]:
    if not scope.targets.any():
        yield "There is no Tier Zero here. Name the [targets] in a problem file."
        return
    who = "enabled users" if (directory.kinds[scope.entrants] == USER).all() else "objects"
    who = "footholds" if settings.foothold else f"{who} outside Tier Zero"
    if total := int(scope.entrants.sum()):
        able = int(np.sum(scope.entrants & scope.with_path))
        yield f"{able:,} of {total:,} {who} ({_share(able, total)}) have a path to {goal}."
    else:
        yield f"There are no {who} to start from."
    kept = np.sum(scope.with_path & ~scope.targets & directory.is_real)
    edges = np.sum(scope.edges & scope.with_path[directory.target])
    yield f"{kept:,} objects and {edges:,} edges can lead there. The model drops the rest."


def _routes(directory: Directory, scope: Scope) -> Iterator[str]:
    if not (total := int(np.sum(scope.entrants & scope.with_path))):
        return
    for starts, edges in busiest_routes(directory, scope, _ROUTES):
        steps = "".join(
            f" -{directory.edge_kinds[directory.kind[edge]]}-> "
            + directory.names[directory.target[edge]]
            for edge in edges
        )
        first = directory.names[directory.source[edges[0]]]
        yield f"{starts:,} of {total:,} starts ({_share(starts, total)}): {first}{steps}"


def _left_out(directory: Directory, scope: Scope) -> Iterator[str]:
    counts = np.bincount(directory.kind, minlength=len(directory.edge_kinds)).tolist()
    present = {kind: n for kind, n in zip(directory.edge_kinds, counts, strict=True) if n}
    for reason, kinds in {
        "By model.leave_out": scope.left_out,
        "No control by themselves": NO_CONTROL - scope.left_out - scope.chances.keys(),
        "Unknown, until model.probabilities gives them a chance": unknown_kinds(directory, scope),
    }.items():
        if found := {kind: present[kind] for kind in kinds if kind in present}:
            yield f"{reason}: {_counts(found)}."
    if directory.unmatched:
        yield f"With an end that matches no one object: {directory.unmatched:,}."
