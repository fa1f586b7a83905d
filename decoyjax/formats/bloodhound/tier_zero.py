"""Tier Zero: the objects whose control is control of a domain."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.kinds import (
    COMPUTER,
    DOMAIN,
    EVERYBODY,
    GROUP,
    SPECIAL_IDENTITIES,
    UNKNOWN,
    USER,
)
from decoyjax.formats.bloodhound.settings import TierZeroSource

ADMINISTRATOR, KRBTGT = "-500", "-502"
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
)
_OPERATORS = tuple(f"S-1-5-32-{rid}" for rid in (548, 549, 550, 551))
"""Account, Server, Print and Backup Operators. DnsAdmins has no fixed id."""
_CROWDS = (*EVERYBODY, *SPECIAL_IDENTITIES, "-513", "-514", "-515")
"""The groups that ordinary accounts join automatically."""


class TierZero(NamedTuple):
    members: np.ndarray
    """[N] mask."""
    core: np.ndarray
    """[N] mask of the enabled members that follow from the fixed rules, and take no other role."""
    basis: str
    """How they were found, to follow a count in a sentence."""


class _Groups(NamedTuple):
    operators: np.ndarray
    crowds: np.ndarray
    spreading: np.ndarray
    """[E] mask of the memberships that bring a member into Tier Zero."""


def find_tier_zero(directory: Directory, source: TierZeroSource) -> TierZero:
    groups, seeds = _groups(directory), _seeds(directory)
    core = _closed(directory, seeds, groups)
    targets = (
        groups.operators | principals_ending(directory, USER, KRBTGT) | _certificates(directory)
    )
    marks = directory.marked | directory.high_value
    if source == "marks":
        members, basis = _believed(directory, marks, core, groups), "as the files mark them"
    elif source == "auto" and directory.marked.any() and not directory.from_collector:
        members = _believed(directory, directory.marked, core, groups) | targets
        basis = "as BloodHound marked them"
    else:
        basis = "found by their well-known ids"
        if source == "rules" or not marks.any():
            marks = np.zeros_like(marks)
        elif _too_broad(directory):
            marks = directory.marked
            basis += " (the files' high-value marks are too broad, and were not used)"
        else:
            basis += " and the files' marks"
        believed = _believed(directory, marks, core, groups)
        members = _closed(directory, seeds | targets | believed, groups)
    return TierZero(members, members & core & ~directory.disabled, basis)


def _groups(directory: Directory) -> _Groups:
    operators = principals_ending(directory, GROUP, *_OPERATORS) | _named(
        directory, GROUP, "DNSADMINS@"
    )
    crowds = principals_ending(directory, GROUP, *_CROWDS)
    spreading = directory.edges_of("MemberOf") & ~operators[directory.target]
    return _Groups(operators, crowds, spreading & ~crowds[directory.source])


def _closed(directory: Directory, seeds: np.ndarray, groups: _Groups) -> np.ndarray:
    """With their nested members, and the containers and policies above any of these."""
    members = leading_to(directory, seeds, groups.spreading)
    return leading_to(directory, members, directory.edges_of("Contains", "GPLink"))


def _believed(
    directory: Directory, marks: np.ndarray, core: np.ndarray, groups: _Groups
) -> np.ndarray:
    """Without the marks that an operator group or an automatic group may have passed down."""
    if not marks.any():
        return marks
    joins = directory.edges_of("MemberOf")
    swept = groups.crowds & leading_to(directory, marks | core, joins)
    doubted = leading_to(directory, groups.operators | swept, joins) & ~groups.operators
    sure = marks & ~doubted
    return marks & (core | leading_to(directory, sure, groups.spreading))


def _too_broad(directory: Directory) -> bool:
    """Some generators mark every group that has a right anywhere as being of high value."""
    marks = directory.high_value
    many = marks.sum() > max(_FEW_MARKS, _MOST_MARKED * len(marks))
    return bool(many or (marks & directory.ids_ending(*EVERYBODY, "-513")).any())


def _seeds(directory: Directory) -> np.ndarray:
    seeds = (directory.kinds == DOMAIN) | _named(directory, "Container", "ADMINSDHOLDER@")
    seeds |= principals_ending(directory, USER, ADMINISTRATOR)
    seeds |= principals_ending(directory, GROUP, *_GROUPS)
    seeds[directory.source[directory.edges_of("DCFor")]] = True
    return seeds


def _certificates(directory: Directory) -> np.ndarray:
    """An export shows a valid CA by its edges, even without the thumbprints."""
    found = (
        directory.authorities | (directory.kinds == "RootCA") | (directory.kinds == "NTAuthStore")
    )
    if not directory.from_collector:
        found[directory.source[directory.edges_of("GoldenCert", "TrustedForNTAuth")]] = True
    return found


def principals_ending(directory: Directory, kind: str, *endings: str) -> np.ndarray:
    """An [N] mask. A computer's own accounts and groups end alike, and are left out."""
    kinds, ids = directory.kinds, directory.ids
    found = directory.ids_ending(*endings)
    issuers = {number: ids[number].rpartition("-")[0] for number in np.flatnonzero(found)}
    wanted = set(issuers.values())
    kind_of = {name: kinds[number] for number, name in enumerate(ids) if name in wanted}
    for number, issuer in issuers.items():
        if kind == USER and kind_of.get(issuer) != DOMAIN:
            found[number] = kinds[number] == USER and directory.described[number]
        elif kind == GROUP:
            found[number] = kinds[number] in (GROUP, UNKNOWN)
        found[number] &= kind_of.get(issuer) != COMPUTER
    return found


def _named(directory: Directory, kind: str, prefix: str) -> np.ndarray:
    found = (directory.kinds == kind) & directory.is_real
    found[found] = [directory.names[n].upper().startswith(prefix) for n in np.flatnonzero(found)]
    return found


def leading_to(
    directory: Directory, goal: np.ndarray, edges: np.ndarray, *, forward: bool = False
) -> np.ndarray:
    """An [N] mask of the objects in the mask `goal`, and those with a path to it over `edges`.

    With `forward`, of those with a path from it.
    """
    root, goals = len(goal), np.flatnonzero(goal)
    near, far = directory.target[edges], directory.source[edges]
    near, far = (far, near) if forward else (near, far)
    arcs = np.r_[near, np.full(len(goals), root)], np.r_[far, goals]
    backward = sparse.csr_array((np.ones(len(arcs[0])), arcs), shape=(root + 1, root + 1))
    found = np.zeros(root + 1, bool)
    found[csgraph.breadth_first_order(backward, root, return_predecessors=False)] = True
    return found[:root]
