"""A random domain as its administrators see it, which can be changed and collected again.

It has its own idea of inheritance, policies and AdminSDHolder, and imports nothing of decoyjax.
"""

import random
from collections import defaultdict
from dataclasses import dataclass, field

NAME, SID = "TEST.EXAMPLE", "S-1-5-21-7-8-9"
CLIENT, AGENT = "1.3.6.1.5.5.7.3.2", "1.3.6.1.4.1.311.20.2.1"
LOCAL = {"AdminTo": "544", "CanRDP": "555", "CanPSRemote": "580"}
POLICY_FIELDS = {"544": "LocalAdmins", "555": "RemoteDesktopUsers", "580": "PSRemoteUsers"}
WRITES = ["GenericAll", "GenericWrite", "WriteDacl", "WriteOwner"]
FOR_ONE_CLASS = {
    "ReadLAPSPassword": "Computer",
    "ForceChangePassword": "User",
    "AddMember": "Group",
}
"""An entry for one class of descendant does not show on the OU that has it."""


@dataclass(eq=False)
class Thing:
    kind: str
    name: str
    id: str
    parent: "Thing | None"
    owner: "Thing | None" = None
    entries: list = field(default_factory=list)
    """Each a principal, a right, and whom it reaches: "self", "all" below too, or a class below."""
    protected: bool = False
    flags: dict = field(default_factory=dict)
    lists: defaultdict = field(default_factory=lambda: defaultdict(list))

    def line(self):
        """Itself, and the containers above it."""
        return [self, *(self.parent.line() if self.parent else [])]


class Domain:
    def __init__(self, seed):
        self.draw, self.hashes = random.Random(seed), seed % 2 == 1
        self.things, self.links, self.admins = {}, [], None
        self.root = self.add("Domain", NAME, None, SID, functionallevel="2016")
        self._built_in()
        self._staff()
        self._permissions()
        self._policies()
        self._machines()
        self._certificates()
        self.stamp()

    def add(self, kind, name, parent, own_id="", **flags):
        number = 1100 + len(self.things)
        account = kind in ("User", "Computer", "Group")
        own_id = own_id or (f"{SID}-{number}" if account else f"{number:08}-0000-0000")
        self.things[own_id] = thing = Thing(kind, name, own_id, parent, self.admins, flags=flags)
        return thing

    def all(self, *kinds):
        return [thing for thing in self.things.values() if thing.kind in kinds]

    def some(self, things, most):
        return self.draw.sample(things, self.draw.randint(0, min(most, len(things))))

    def chance(self, share):
        return self.draw.random() < share

    def _built_in(self):
        box = self.add("Container", "USERS", self.root)
        self.admins = self.add("Group", "DOMAIN ADMINS", box, f"{SID}-512")
        self.holder = self.add("Container", "ADMINSDHOLDER", self.root)
        self.operators = self.add("Group", "SERVER OPERATORS", box, f"{NAME}-S-1-5-32-549")
        self.no_ntlm = self.add("Group", "PROTECTED USERS", box, f"{SID}-525")
        ids = {"USERS": f"{SID}-513", "COMPUTERS": f"{SID}-515", "ANYONE": f"{NAME}-S-1-5-11"}
        self.crowds = [self.add("Group", f"ALL {name}", box, x) for name, x in ids.items()]
        self.bosses = [self.add("User", f"BOSS{n}", box, enabled=True) for n in range(3)]
        self.admins.lists["members"] += self.bosses
        unit = self.add("OU", "CONTROLLERS", self.root)
        self.controllers = [self.add("Computer", f"DC{n}", unit, isdc=True) for n in range(2)]

    def _staff(self):
        draw, self.units = self.draw, []
        for n in range(5):
            parent = draw.choice([self.root, *self.units])
            unit = self.add("OU", f"UNIT{n}", parent, blocksinheritance=self.chance(0.3))
            unit.protected = self.chance(0.15)
            self.units.append(unit)

        def several(kind, count, **flags):
            return [
                self.add(kind, f"{kind}{n}", draw.choice(self.units), **flags) for n in range(count)
            ]

        self.users, self.desks = several("User", 14), several("Computer", 8, haslaps=True)
        self.groups = several("Group", 7)
        for user in self.users:
            user.flags |= {"enabled": self.chance(0.9), "hasspn": self.chance(0.05)}
            user.flags["dontreqpreauth"] = self.chance(0.03)
            user.lists["history"] = self.some(self.groups, 1) * self.chance(0.1)
        for group in self.groups:
            others = [other for other in self.groups if other is not group]
            group.lists["members"] = self.some(self.users, 4) + self.some(others + self.desks, 2)
        self.operators.lists["members"] = self.some(self.users + self.groups, 1)
        self.no_ntlm.lists["members"] = self.some(self.groups + self.desks, 2)
        self.people = self.users + self.groups * 2

    def grant(self, thing, rights, most, reach="self", people=None):
        for principal in self.some(people or self.people, most):
            thing.entries.append((principal, self.draw.choice(rights), reach))

    def _permissions(self):
        for unit in self.units:
            # Without hashes, the files cannot show that an entry on an OU stays there.
            self.grant(unit, WRITES, 1, "self" if self.hashes and self.chance(0.3) else "all")
            right = self.draw.choice(list(FOR_ONE_CLASS))
            self.grant(unit, [right], 1, FOR_ONE_CLASS[right])
        for thing in self.draw.sample(self.users + self.groups + self.desks, 6):
            self.grant(thing, WRITES, 2)
            thing.owner = self.draw.choice([self.admins, self.draw.choice(self.people)])
        self.grant(self.holder, WRITES, 1)
        for right in ("GetChanges", "GetChangesAll", "GetChangesInFilteredSet"):
            self.grant(self.root, [right], 2, people=self.groups)

    def _policies(self):
        for unit in self.units:
            enforced = self.chance(0.3)
            editable, filling = (
                self.add("GPO", f"{x} {unit.name}", None) for x in ("EDIT", "FILL")
            )
            self.grant(editable, WRITES, 1)
            members = self.some(self.people, 1)
            filling.lists["local"] = [(self.draw.choice(list(POLICY_FIELDS)), x) for x in members]
            self.links += [(editable, unit, enforced), (filling, unit, enforced)]

    def _machines(self):
        for desk in self.desks:
            for rid in POLICY_FIELDS:
                desk.lists[rid] = self.some(self.people + self.desks[:2], 1)
            desk.lists["sessions"] = self.some(self.users + self.bosses * 2, 2)
            desk.lists["remote"] = self.some(self.groups, 3)
            desk.lists["delegates"] = self.some(self.desks, 2) * self.chance(0.15)
            desk.lists["actors"] = self.some(self.users, 2) * self.chance(0.15)
            desk.flags |= {"unconstraineddelegation": self.chance(0.08), "_signs": self.chance(0.6)}
            desk.flags |= {"_web": self.chance(0.15), "_ntlm": self.draw.choice([0, 1, 2])}
        for controller in self.controllers:
            controller.flags |= {"ldapavailable": True, "ldapsavailable": True}
            controller.flags |= {x: self.chance(0.7) for x in ("ldapsigning", "ldapsepa")}
            controller.flags |= {
                "_binding": self.draw.choice([1, 2]),
                "_mapping": self.draw.choice([24, 31]),
            }

    def _certificates(self):
        box = self.add("Container", "PUBLIC KEY SERVICES", self.root)
        self.add("NTAuthStore", "NTAUTH", box, certthumbprints=["AB"])
        self.host = self.add("Computer", "CAHOST", box)
        self.authority = self.add("EnterpriseCA", "CA", box, certthumbprint="AB")
        self.authority.flags |= {"_san": self.chance(0.3), "_http": self.chance(0.3)}
        for principal in self.draw.sample(self.groups + self.crowds * 2, 2):
            self.authority.entries.append((principal, "Enroll", "self"))
        policy = self.add("IssuancePolicy", "ASSURANCE", box, certtemplateoid="1.2")
        policy.lists["group"] = [self.draw.choice(self.groups)]
        for n in range(4):
            template = self.add("CertTemplate", f"TEMPLATE{n}", box, **self._template())
            self.grant(template, ["Enroll"], 3, people=self.people + self.crowds * 2)
            self.grant(template, [*WRITES, *["WritePKINameFlag", "WritePKIEnrollmentFlag"] * 2], 1)

    def _template(self):
        use = self.draw.choice([CLIENT, CLIENT, AGENT])
        shares = {"enrolleesuppliessubject": 0.25, "requiresmanagerapproval": 0.2}
        shares |= {
            "nosecurityextension": 0.4,
            "subjectaltrequireupn": 0.5,
            "subjectaltrequiredns": 0.3,
        }
        return {key: self.chance(share) for key, share in shares.items()} | {
            "authenticationenabled": use == CLIENT,
            "effectiveekus": [use],
            "schemaversion": self.draw.choice([1, 2]),
            "authorizedsignatures": 0,
            "certificatepolicy": ["1.2"] * self.chance(0.3),
        }

    def stamp(self):
        """As the hourly task does. Whoever has left the protected groups keeps his last copy."""
        guarded, waiting = [], [self.admins, self.operators]
        while waiting:
            if (thing := waiting.pop()) not in guarded:
                guarded.append(thing)
                waiting += thing.lists["members"]
        for thing in guarded:
            thing.entries, thing.owner = list(self.holder.entries), self.holder.owner
            thing.protected = thing.flags["admincount"] = True
