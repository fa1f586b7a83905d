"""An owner may rewrite an object's permissions, unless they or the forest say otherwise."""

import numpy as np

from decoyjax.formats.bloodhound.kinds import COMPUTER, DOMAIN
from decoyjax.formats.bloodhound.reasons import Origin
from decoyjax.formats.bloodhound.rules.facts import Facts

_OWNER_RIGHTS = "S-1-3-4"
_BLOCK_IMPLICIT_RIGHTS = slice(28, 29)
"""The character of `dsheuristics` that takes an owner's rights over computer accounts away."""


def owner_rights(facts: Facts) -> None:
    """As in BloodHound, what is ruled out stays as OwnsRaw or WriteOwnerRaw, which lead nowhere."""
    store = facts.store
    limited, inherited = _owner_aces(facts)
    guarded = _guarded_accounts(facts)
    admins = facts.members_of("-512", "-519") if guarded else set()
    for kind, narrowed, flag, spared in [
        ("Owns", limited, "doesanyacegrantownerrights", admins),
        ("WriteOwner", inherited, "doesanyinheritedacegrantownerrights", set()),
    ]:
        void = {number for number in store.raw if facts.get(number, flag)}
        if not (narrowed or void or guarded):
            continue
        rows = store.take_rows(kind)
        source, target, own = rows[:, 0], rows[:, 2], rows[:, 3] != Origin.EXPORTED
        blocked = np.isin(target, list(guarded)) & ~np.isin(source, list(spared))
        for ending, mask in [
            ("Raw", own & (blocked | np.isin(target, list(void)))),
            ("LimitedRights", own & np.isin(target, list(narrowed))),
        ]:
            if mask.any():
                rows[mask, 1] = store.code(kind + ending)
        store.link_rows(rows)


def _owner_aces(facts: Facts) -> tuple[set[int], set[int]]:
    """The objects that give their owner only certain rights, and those that inherit such rights."""
    store = facts.store
    owners = [n for n, identifier in enumerate(store.ids) if identifier.endswith(_OWNER_RIGHTS)]
    if not owners:
        return set(), set()
    rows = store.take_rows(*(store.edge_kinds.keys() - {"Owns", "WriteOwner"}))
    origin = rows[:, 3]
    is_ace = np.isin(rows[:, 0], owners) & ~np.isin(origin, [Origin.EXPORTED, Origin.LISTED])
    store.link_rows(rows[~is_ace])
    inherited = is_ace & (origin != Origin.EXPLICIT)
    return set(rows[is_ace, 2].tolist()), set(rows[inherited, 2].tolist())


def _guarded_accounts(facts: Facts) -> set[int]:
    sids = {
        facts.store.ids[domain]
        for domain in facts.collected(DOMAIN)
        if (facts.get(domain, "dsheuristics") or "")[_BLOCK_IMPLICIT_RIGHTS] == "1"
    }
    return {
        number
        for number in (facts.store.raw if sids else ())
        if (facts.store.kinds[number] == COMPUTER or facts.is_managed(number))
        and facts.domain_sid(number) in sids
    }
