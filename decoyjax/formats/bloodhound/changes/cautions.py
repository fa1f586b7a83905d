"""What a change may break, beyond the paths that it is meant to."""

from collections.abc import Iterator

import numpy as np

from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.kinds import EVERYBODY, GROUP
from decoyjax.formats.bloodhound.reasons import Change, Remedy

Caution = tuple[str, int]
"""Its wording, and the object that the field {0} stands for."""

_SYNC_ACCOUNTS = ("MSOL_", "ADSYNCMSA_", "PROVAGENTGMSA")
_EXCHANGE_GROUPS = ("EXCHANGE ", "EXCHANGELEGACYINTEROP@", "ORGANIZATION MANAGEMENT@")
_CONTROLLER_GROUPS = ("-516", "S-1-5-9", "-498", "-521")
_DEFAULT_HOLDERS = ("-512", "-517", "-518", "-519", "-526", "-527", "S-1-5-18")
_DEFAULT_HOLDERS += ("S-1-5-32-544", "S-1-5-32-548", "S-1-5-32-550")
_DEFAULT_ENROLLERS = (*EVERYBODY, "-513", "-515")
_PERMISSIONS = (Remedy.RIGHTS, Remedy.INHERITED_RIGHT)
_ON_CONTROLLERS = (
    Remedy.STRONG_BINDING,
    Remedy.UPN_MAPPING,
    Remedy.LDAP_SIGNING,
    Remedy.CHANNEL_BINDING,
)


def cautions(directory: Directory, change: Change, losers: np.ndarray) -> Iterator[Caution]:
    """`losers` are the accounts that lose something."""
    named = directory.index[list(change.objects)].tolist()
    for number in _first(directory, [*named, *losers.tolist()], _SYNC_ACCOUNTS):
        yield (
            "{0} looks like a directory sync account. Password hash sync needs its replication "
            "rights, so guard it as Tier Zero instead of removing those",
            number,
        )
    groups = [number for number in named if directory.kinds[number] == GROUP]
    for number in _first(directory, groups, _EXCHANGE_GROUPS):
        yield (
            "{0} belongs to Exchange's permission model. Its rights go only with a move to the "
            "Active Directory split model",
            number,
        )
    yield from _controllers(directory, change, named, losers)
    if change.remedy in _PERMISSIONS:
        yield from _permissions(directory, change, *named)
    if named[0] in groups:
        count = f"{len(losers):,} account{'s' * (len(losers) != 1)}"
        yield f"This touches the whole group {{0}}, and so {count}", named[0]


def _first(directory: Directory, objects: list[int], prefixes: tuple[str, ...]) -> list[int]:
    return [n for n in objects if directory.names[n].upper().startswith(prefixes)][:1]


def _controllers(
    directory: Directory, change: Change, named: list[int], losers: np.ndarray
) -> Iterator[Caution]:
    controllers = directory.source[directory.edges_of("DCFor")]
    groups = [n for n in named if directory.ids[n].endswith(_CONTROLLER_GROUPS)]
    if change.remedy in _ON_CONTROLLERS:
        yield "This changes how the controllers of {0} accept logons. Audit first", named[0]
    elif groups:
        yield "The controllers need the rights and memberships of {0} to replicate", groups[0]
    elif touched := np.intersect1d(controllers, [*named, *losers]).tolist():
        yield "This touches the controller {0}. Check replication and logons afterwards", touched[0]


def _permissions(
    directory: Directory, change: Change, holder: int, place: int
) -> Iterator[Caution]:
    enrols = directory.kinds[place] in ("CertTemplate", "EnterpriseCA")
    if directory.ids[holder].endswith(_DEFAULT_HOLDERS + _DEFAULT_ENROLLERS * enrols):
        yield "These may be default rights of {0}. If so, new objects get them again", holder
    if change.objects[1] in directory.evidence.stamped_by.values():
        yield (
            "An account that has left the protected groups keeps its copy from {0}. So do this "
            "before you remove members, and check former members by hand",
            place,
        )
    if change.objects[1] in directory.evidence.stamped_by:
        yield (
            "AdminSDHolder protects {0}. If the right is back within an hour, remove it there",
            place,
        )
