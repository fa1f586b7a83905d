"""The edges that no file lists, because they follow from several facts together.

docs/bloodhound.md gives each rule and its source. A rule links each edge with its reason. No rule
may depend on the absence of something that a change removes: then a plan's graph would lack the
edges that carrying it out brings about.
"""

from decoyjax.formats.bloodhound.rules import accounts, certificates, owners, policies, relays
from decoyjax.formats.bloodhound.rules.facts import Facts
from decoyjax.formats.bloodhound.rules.services import Services
from decoyjax.formats.bloodhound.store import Store

_RULES = (
    # These come first, since the others ask who holds a right.
    accounts.automatic_groups,
    owners.owner_rights,
    policies.local_groups,
    # The rest may come in any order.
    policies.links,
    policies.remote_desktop,
    accounts.special_identities,
    accounts.controllers_and_delegation,
    accounts.replication,
    accounts.trust_keys,
    accounts.protected_objects,
    accounts.roasting,
)
_CERTIFICATE_RULES = (
    certificates.golden_certificates,
    certificates.enrolment,
    certificates.enrolment_agents,
    certificates.template_control,
    certificates.linked_groups,
    relays.ntlm_relays,
)


def derive_edges(store: Store) -> Facts:
    facts = Facts(store)
    for rule in _RULES:
        rule(facts)
    services = Services(facts)
    for rule in _CERTIFICATE_RULES:
        rule(facts, services)
    return facts
