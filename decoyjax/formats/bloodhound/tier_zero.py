"""Tier Zero: the objects whose control is control of a domain."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.kinds import COMPUTER, DOMAIN, EVERYBODY, GROUP, UNKNOWN, USER
from decoyjax.formats.bloodhound.settings import TierZeroSource

_ADMINISTRATOR = "-500"
_FEW_MARKS, _MOST_MARKED = 100, 0.1
"""Beyond both this count and this share of all objects, marks single out no inner circle."""
_GROUPS = (
    "-512",  # Domain Admins
    "-516",  # Domain Controllers
    "-518",  # Schema Admins
    "-519",  # Enterprise Admins
    "-526",  # Key Admins
    "-527",  # Enterprise Key Admins
    "S-1-5-9",  # Enterprise Domain Controllers
    "S-1-5-32-544",  # Administrators
    "S-1-5-32-551",  # Backup Operators
)


class TierZero(NamedTuple):
    members: np.ndarray
    """[N] mask."""
    basis: str
    """How they were found, to follow a count in a sentence."""


def find_tier_zero(directory: Directory, source: TierZeroSource) -> TierZero:
    marks = directory.marked | directory.high_value
    if source == "marks":
        return TierZero(marks, "as the files mark them")
    if source == "auto" and directory.marked.any() and not directory.from_collector:
        return TierZero(directory.marked, "as BloodHound marked them")
    basis = "found by their well-known ids"
    if source == "rules" or not marks.any():
        marks = np.zeros_like(marks)
    elif _too_broad(directory):
        marks = directory.marked
        basis += " (the files' high-value marks are too broad, and were not used)"
    else:
        basis += " and the files' marks"
    members = leading_to(directory, _seeds(directory) | marks, directory.edges_of("MemberOf"))
    above = directory.edges_of("Contains", "GPLink")
    return TierZero(leading_to(directory, members, above), basis)


def _too_broad(directory: Directory) -> bool:
    """Some generators mark every group that has a right anywhere as being of high value."""
    marks = directory.high_value
    many = marks.sum() > max(_FEW_MARKS, _MOST_MARKED * len(marks))
    return bool(many or (marks & directory.ids_ending(*EVERYBODY, "-513")).any())


def _seeds(directory: Directory) -> np.ndarray:
    kinds, ids = directory.kinds, directory.ids
    seeds = kinds == DOMAIN
    domains = {ids[number] for number in np.flatnonzero(seeds)}
    computers = {ids[number] for number in np.flatnonzero(kinds == COMPUTER)}
    # A computer's own accounts and groups end in the same numbers as the domain's.
    for number in np.flatnonzero(directory.ids_ending(_ADMINISTRATOR, *_GROUPS)):
        issuer = ids[number].rpartition("-")[0]
        if ids[number].endswith(_ADMINISTRATOR):
            known = kinds[number] == USER and directory.described[number]
            seeds[number] |= issuer in domains or (known and issuer not in computers)
        else:
            seeds[number] |= kinds[number] in (GROUP, UNKNOWN) and issuer not in computers
    for number in np.flatnonzero(kinds == "Container"):
        seeds[number] = directory.names[number].upper().startswith("ADMINSDHOLDER@")
    seeds[directory.source[directory.edges_of("DCFor")]] = True
    return seeds


def leading_to(directory: Directory, goal: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """An [N] mask of the objects in the mask `goal`, and those with a path to it over `edges`."""
    root, goals = len(goal), np.flatnonzero(goal)
    arcs = (
        np.r_[directory.target[edges], np.full(len(goals), root)],
        np.r_[directory.source[edges], goals],
    )
    backward = sparse.csr_array((np.ones(len(arcs[0])), arcs), shape=(root + 1, root + 1))
    found = np.zeros(root + 1, bool)
    found[csgraph.breadth_first_order(backward, root, return_predecessors=False)] = True
    return found[:root]
