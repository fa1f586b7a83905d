"""What the settings make of a directory: the edges in use, the targets and the starts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import TYPE_CHECKING, Self

import numpy as np

from decoyjax.errors import InputError, located, suggestion
from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.kinds import (
    CHANCES,
    CONTROL,
    NO_CONTROL,
    SYSTEM_USERS,
    USER,
    folded,
)
from decoyjax.formats.bloodhound.names import OWNED, TIER_ZERO, ObjectLabels
from decoyjax.formats.bloodhound.tier_zero import (
    KRBTGT,
    TierZero,
    find_tier_zero,
    leading_to,
    principals_ending,
)

if TYPE_CHECKING:
    from decoyjax.formats.settings import ModelSettings


@dataclass(frozen=True, eq=False)
class Scope:
    """Masks are over the directory's N objects or E edges."""

    tier_zero: TierZero
    sets: Mapping[str, np.ndarray]
    """The mask of each label that names a set."""
    labels: ObjectLabels
    chances: Mapping[str, float]
    """By each kind of edge that the attacker follows."""
    left_out: set[str]
    """The kinds that the user left out."""
    edges: np.ndarray
    """Those of such a kind that can enter their target, and do not lead out of a target."""
    targets: np.ndarray
    entrants: np.ndarray
    """Where an attack might start, with or without a path."""
    with_path: np.ndarray

    def over(self, directory: Directory) -> Self:
        """For a directory with the same objects and other edges."""
        edges = _usable(directory, self.chances, self.targets)
        return replace(self, edges=edges, with_path=leading_to(directory, self.targets, edges))


def scope_of(
    directory: Directory,
    settings: "ModelSettings",
    targets: Iterable[str] | None,
    other_endings: Sequence[str] = (),
) -> Scope:
    tier_zero = find_tier_zero(directory, settings.tier_zero)
    sets = {TIER_ZERO: tier_zero.members, OWNED: directory.owned}
    for kind in sorted(set(directory.kinds)):
        sets.setdefault(kind, directory.kinds == kind)
    labels = ObjectLabels(sets, directory.names, directory.ids, np.arange(len(directory.ids)))
    if TIER_ZERO in (targets := [TIER_ZERO] if targets is None else list(targets)):
        # An attack ends in one way, and outside the core the problem's own word wins.
        named = (x for x in (*targets, *other_endings) if x != TIER_ZERO and x in labels)
        sets[TIER_ZERO] = tier_zero.members & (tier_zero.core | ~selected(directory, labels, named))
    with located("targets"):
        goal = selected(directory, labels, targets) & ~directory.deleted
    chances, left_out = _chances(directory, settings)
    edges = _usable(directory, chances, goal)
    if settings.foothold:
        with located("model.foothold"):
            entrants = selected(directory, labels, settings.foothold) & directory.is_real
    else:
        # A graph of some other system has no users, so there an attack may start anywhere.
        described = directory.described & directory.is_real
        users = (directory.kinds == USER) & described & ~directory.ids_ending(*SYSTEM_USERS)
        entrants = (users if users.any() else described) & ~tier_zero.members
    return Scope(
        tier_zero=tier_zero,
        sets=sets,
        labels=labels,
        chances=chances,
        left_out=left_out,
        edges=edges,
        targets=goal,
        entrants=entrants & ~directory.disabled & ~goal,
        with_path=leading_to(directory, goal, edges),
    )


def _usable(directory: Directory, kinds: Iterable[str], goal: np.ndarray) -> np.ndarray:
    """A disabled account is entered only by a right that can enable it. krbtgt is always off."""
    closed = directory.disabled & ~principals_ending(directory, USER, KRBTGT)
    edges = directory.edges_of(*kinds) & (~closed[directory.target] | directory.edges_of(*CONTROL))
    return (
        edges & ~(directory.deleted | goal)[directory.source] & ~directory.deleted[directory.target]
    )


def selected(directory: Directory, labels: ObjectLabels, wanted: Iterable[str]) -> np.ndarray:
    """An [N] mask of the objects under any of the `wanted` labels."""
    mask = np.zeros(len(directory.ids), bool)
    for label in wanted:
        if label not in labels:
            # A name is often typed without its domain.
            begun = (name for name in directory.names if name.upper().startswith(label.upper()))
            hint = suggestion(label, chain(labels, begun, directory.names))
            raise InputError(f"unknown label {label!r}. {hint}")
        mask[labels[label]] = True
    return mask


def _chances(directory: Directory, settings: "ModelSettings") -> tuple[dict[str, float], set[str]]:
    """A kind that has no chance of its own is followed once the user gives it one."""
    known = {folded(kind): kind for kind in (*directory.edge_kinds, *CHANCES, *sorted(NO_CONTROL))}

    def kind_named(name: str, key: str) -> str:
        if folded(name) not in known:
            hint = suggestion(name, known.values())
            raise InputError(f"model.{key} names {name!r}, which is no kind of edge. {hint}")
        return known[folded(name)]

    chances = dict(CHANCES)
    if "default_probability" in settings.model_fields_set:
        chances = dict.fromkeys(chances, settings.default_probability)
    for name, chance in settings.probabilities.items():
        if not is_action(name):
            chances[kind_named(name, "probabilities")] = chance
    left_out = {kind_named(name, "leave_out") for name in settings.leave_out}
    return {kind: chance for kind, chance in chances.items() if kind not in left_out}, left_out


def is_action(name: str) -> bool:
    """An action is a kind of edge, a space and an object. A kind has no space."""
    return " " in name


def unknown_kinds(directory: Directory, scope: Scope) -> list[str]:
    """The kinds of edge in the files that neither we nor the settings say anything about."""
    known = {*scope.chances, *scope.left_out, *NO_CONTROL}
    return [kind for kind in directory.edge_kinds if kind not in known]
