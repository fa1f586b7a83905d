"""Why an edge exists. Each edge keeps its reasons, and `changes` turns them into causes on demand.

Objects go by their numbers in the Store.
"""

from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import NamedTuple


class Remedy(Enum):
    """The kinds of change. `changes/catalogue.py` says what each is."""

    RIGHTS = auto()
    INHERITED_RIGHT = auto()
    MEMBERSHIP = auto()
    LOCAL_GROUP = auto()
    POLICY_GROUP = auto()
    POLICY_LINK = auto()
    LOGONS = auto()
    SERVICE_NAMES = auto()
    PREAUTHENTICATION = auto()
    UNCONSTRAINED_DELEGATION = auto()
    CONSTRAINED_DELEGATION = auto()
    RESOURCE_DELEGATION = auto()
    SID_HISTORY = auto()
    SQL_SERVICE = auto()
    MANAGED_ACCOUNT = auto()
    SID_FILTERING = auto()
    TGT_DELEGATION = auto()
    APPROVAL = auto()
    SUPPLIED_SUBJECT = auto()
    SECURITY_EXTENSION = auto()
    SAN_FLAG = auto()
    WEB_ENROLMENT = auto()
    STRONG_BINDING = auto()
    UPN_MAPPING = auto()
    LDAP_SIGNING = auto()
    CHANNEL_BINDING = auto()
    SMB_SIGNING = auto()
    EDGE = auto()

    __hash__ = object.__hash__  # An Enum's own is written in Python, and changes are hashed often.


class Change(NamedTuple):
    """One thing that an administrator does. As a reason: the edge lasts until it is done."""

    remedy: Remedy
    objects: tuple[int, ...]
    detail: str = ""
    """A kind of edge, where the objects do not say enough."""


class Origin(IntEnum):
    """The reasons that need no further data. They are negative, and the others are numbered."""

    STRUCTURE = -1
    """It follows from how a directory works."""
    EXPLICIT = -2
    INHERITED = -3
    LISTED = -4
    """A collector lists it outside the permissions, and its kind tells what ends it."""
    EXPORTED = -5


class Hashed(NamedTuple):
    """An inherited right whose source lists the same hash."""

    hash: str


class Right(NamedTuple):
    """Those who have an edge of one of these kinds to `target`. Without kinds, it is permanent."""

    holders: frozenset[int]
    target: int = -1
    kinds: tuple[str, ...] = ()


@dataclass(frozen=True)
class Needs:
    """Someone must hold all the rights, while none of the settings has been changed."""

    rights: tuple[Right, ...]
    settings: tuple[Change, ...] = ()


@dataclass(frozen=True)
class BySource(Needs):
    """The edge's source holds them."""


@dataclass(frozen=True)
class ByTarget(Needs):
    """The edge's target holds them."""


@dataclass(frozen=True)
class ByVictim(Needs):
    """One of these accounts holds them, and the edge's source controls it."""

    accounts: frozenset[int] = frozenset()


@dataclass(frozen=True)
class ByRelay(Needs):
    """One of these computers, other than the edge's target, holds the only right."""

    accounts: frozenset[int] = frozenset()


Reason = Change | Hashed | Needs
