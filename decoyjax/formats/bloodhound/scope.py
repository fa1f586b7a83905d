"""What the settings make of a directory: the edges in use, the targets and the starts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from decoyjax.errors import InputError, located, suggestion
from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.kinds import CHANCES, NO_CONTROL, USER, folded
from decoyjax.formats.bloodhound.names import OWNED, TIER_ZERO, ObjectLabels
from decoyjax.formats.bloodhound.tier_zero import TierZero, find_tier_zero, leading_to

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
    """Those of such a kind between enabled objects, and not out of a target."""
    targets: np.ndarray
    entrants: np.ndarray
    """Where an attack might start, with or without a path."""
    with_path: np.ndarray


def scope_of(
    directory: Directory, settings: "ModelSettings", targets: Iterable[str] | None
) -> Scope:
    tier_zero = find_tier_zero(directory, settings.tier_zero)
    sets = {TIER_ZERO: tier_zero.members, OWNED: directory.owned}
    for kind in sorted(set(directory.kinds)):
        sets.setdefault(kind, directory.kinds == kind)
    labels = ObjectLabels(sets, directory.names, directory.ids, np.arange(len(directory.ids)))
    enabled = ~directory.disabled
    with located("targets"):
        goal = selected(directory, labels, [TIER_ZERO] if targets is None else targets) & enabled
    chances, left_out = _chances(directory, settings)
    edges = directory.edges_of(*chances) & enabled[directory.target]
    edges &= (enabled & ~goal)[directory.source]
    if settings.foothold:
        with located("model.foothold"):
            entrants = selected(directory, labels, settings.foothold)
    else:
        # A graph of some other system has no users, so there an attack may start anywhere.
        users = (directory.kinds == USER) & directory.described
        entrants = (users if users.any() else directory.described) & ~tier_zero.members
    return Scope(
        tier_zero=tier_zero,
        sets=sets,
        labels=labels,
        chances=chances,
        left_out=left_out,
        edges=edges,
        targets=goal,
        entrants=entrants & enabled & ~goal,
        with_path=leading_to(directory, goal, edges),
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
