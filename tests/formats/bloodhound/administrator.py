"""Carry out a plan on a Domain, going only by each step's kind, objects and rights."""

from tests.formats.bloodhound.domain import LOCAL

_FLAGS = {
    "service_names": ("hasspn", False),
    "preauthentication": ("dontreqpreauth", False),
    "unconstrained_delegation": ("unconstraineddelegation", False),
    "approval": ("requiresmanagerapproval", True),
    "supplied_subject": ("enrolleesuppliessubject", False),
    "security_extension": ("nosecurityextension", False),
    "san_flag": ("_san", False),
    "web_enrolment": ("_http", False),
    "smb_signing": ("_signs", True),
}
_ON_CONTROLLERS = {
    "strong_binding": ("_binding", 2),
    "upn_mapping": ("_mapping", 24),
    "ldap_signing": ("ldapsigning", True),
    "channel_binding": ("ldapsepa", True),
}
_EMPTIED = {"constrained_delegation": "delegates", "resource_delegation": "actors"}


def carry_out(domain, steps):
    """Memberships come last, as the caution on AdminSDHolder says."""
    for step in sorted(steps, key=lambda step: step.kind == "membership"):
        _make(domain, step.kind, step.rights, *(domain.things[x] for x in step.object_ids[:2]))
        domain.stamp()


def _drop(entries, unwanted):
    entries[:] = [entry for entry in entries if not unwanted(entry)]


def _make(domain, kind, rights, first, second=None):
    if kind in _FLAGS:
        first.flags.update([_FLAGS[kind]])
    elif kind in _ON_CONTROLLERS:
        for controller in domain.controllers:
            controller.flags.update([_ON_CONTROLLERS[kind]])
    elif kind in _EMPTIED:
        first.lists[_EMPTIED[kind]].clear()
    elif kind == "logons":
        for desk in domain.desks:
            _drop(desk.lists["sessions"], lambda user: user is first)
    else:
        _between(domain, kind, rights, first, second)


def _between(domain, kind, rights, first, second):
    rid = LOCAL.get(rights[0], LOCAL["CanRDP"])
    match kind:
        case "rights":
            _drop(second.entries, lambda entry: entry[0] is first and entry[1] in rights)
            second.owner = domain.admins if second.owner is first else second.owner
        case "inherited_right":
            for unit in domain.units:
                # What is set inside an OU that inherits nothing is a step of its own.
                if next(x for x in unit.line() if x.protected or x is domain.root) is second:
                    _drop(unit.entries, lambda entry: entry[:2] == (first, *rights))
        case "membership":
            _drop(second.lists["members"], lambda member: member is first)
        case "local_group":
            _drop(second.lists[rid], lambda member: member is first)
        case "policy_group":
            for policy in (policy for policy, unit, _ in domain.links if unit is second):
                _drop(policy.lists["local"], lambda pair: pair == (rid, first))
            for desk in (desk for desk in domain.desks if second in desk.line()):
                if _reaches(domain, second, desk):
                    _drop(desk.lists[rid], lambda member: member is first)
        case "policy_link":
            _drop(domain.links, lambda link: link[:2] == (first, second))
        case "sid_history":
            _drop(first.lists["history"], lambda former: former is second)
        case _:
            raise AssertionError(f"no administrator knows how to do {kind}")


def _reaches(domain, unit, desk):
    between = desk.line()[: desk.line().index(unit)]
    enforced = any(forced for _, place, forced in domain.links if place is unit)
    return enforced or not any(place.flags.get("blocksinheritance") for place in between)
