"""A directory's certificate services: what is on offer, and which settings are weak."""

from collections.abc import Iterator, Set
from typing import Any

from decoyjax.formats.bloodhound.kinds import Reading
from decoyjax.formats.bloodhound.reasons import Change, Remedy
from decoyjax.formats.bloodhound.rules.authorities import (
    Authority,
    Template,
    template_of,
    valid_authorities,
)
from decoyjax.formats.bloodhound.rules.facts import Facts

_UNSET, _UPN_BIT = -1, 0x4
_CA_SETTINGS = {Remedy.SAN_FLAG: Reading.SAN_FLAG, Remedy.WEB_ENROLMENT: Reading.WEB_ENROLMENT}


def _binds_weakly(value: Any) -> bool:
    return value in (0, 1, _UNSET)


def _maps_by_upn(value: Any) -> bool:
    return isinstance(value, int) and value != _UNSET and bool(value & _UPN_BIT)


_CONTROLLER_SETTINGS = {
    Remedy.STRONG_BINDING: (Reading.STRONG_BINDING, _binds_weakly),
    Remedy.UPN_MAPPING: (Reading.MAPPING_METHODS, _maps_by_upn),
}


class Services:
    def __init__(self, facts: Facts) -> None:
        store = facts.store
        valid = list(valid_authorities(facts))
        facts.authorities |= {n for ca in valid for n in (ca.number, *ca.hosts) if n is not None}
        self.collected = [ca for ca in valid if ca.number is None or ca.number in store.raw]
        self._templates = {n: template_of(facts, n) for n in facts.collected("CertTemplate")}
        self._weak: dict[tuple[Remedy, int | None], Change] = {}
        for remedy, reading in _CA_SETTINGS.items():
            for authority in (n for n, on in store.readings[reading].items() if on is True):
                self._weak[remedy, authority] = facts.setting(remedy, authority)
        for remedy, (reading, is_weak) in _CONTROLLER_SETTINGS.items():
            for controller, value in store.readings[reading].items():
                if is_weak(value) and (domain := facts.domain(controller)) is not None:
                    self._weaken_forest(facts, remedy, controller, facts.forest(domain))

    def _weaken_forest(self, facts: Facts, remedy: Remedy, weak: int, forest: set[int]) -> None:
        """One is enough. The forest goes by its root, which has Enterprise Admins."""

        def rank(domain: int) -> tuple[bool, int, str]:
            sid = facts.store.ids[domain]
            name = facts.get(domain, "name") or sid
            return f"{sid}-519" not in facts.store.number, name.count("."), name

        root = min(forest, key=rank)
        change = facts.setting(remedy, root, on=weak)
        self._weak |= {(remedy, domain): change for domain in forest}

    def weak(self, remedy: Remedy, authority: Authority, domain: int) -> Change | None:
        """The change that is still to be made on this CA, or in this domain's forest."""
        return self._weak.get((remedy, authority.number if remedy in _CA_SETTINGS else domain))

    def offering(
        self, traits: Set[str]
    ) -> Iterator[tuple[Authority, Template, tuple[Change, ...]]]:
        """Each published template with these traits, and the changes that take one of them away."""
        for authority in self.collected:
            for template in filter(None, map(self._templates.get, authority.templates)):
                if traits <= template.traits:
                    changes = (x for trait, x in template.settings.items() if trait in traits)
                    yield authority, template, tuple(changes)
