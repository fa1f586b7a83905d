"""Write the SharpHound collection (version 6) of an invented company of any size.

    python experiments/collections_generator.py OUT.zip [--staff 120] [--seed 0]

The defaults give configs/directory/collection.zip. There are about 2.3 objects for each member of
staff. The IT teams and their ways into Tier Zero are the same at every size. The departments, and
the slips that lead from them to the teams, are drawn at random.
"""

import argparse
import json
import random
import uuid
import zipfile
from collections import defaultdict
from pathlib import Path
from typing import Any

Object = dict[str, Any]

DOMAIN, SID = "CORP.EXAMPLE", "S-1-5-21-1111111111-2222222222-3333333333"
DEPARTMENTS = ["FINANCE", "SALES", "LEGAL", "HR", "RESEARCH", "LOGISTICS", "MARKETING", "SUPPORT"]
TEAMS = ["HELPDESK", "SERVEROPS", "DBA", "PKIOPS", "BUILD", "WEBOPS", "POLICY"]
DEPARTMENT_SIZE, TEAM_SIZE = 15, 3
LOCAL_GROUPS = {"AdminTo": 544, "CanRDP": 555, "ExecuteDCOM": 562, "CanPSRemote": 580}
THUMBPRINT = "C0" * 20
CLIENT_USE, SERVER_USE = "1.3.6.1.5.5.7.3.2", "1.3.6.1.5.5.7.3.1"
COLLECTED_AT = (2025, 1, 6, 9, 0, 0)
ALL_METHODS = 521215
"""SharpHound's flags for a full collection."""


def identifier(item: Object) -> str:
    return item["ObjectIdentifier"]


def reference(item: Object) -> Object:
    return {"ObjectIdentifier": identifier(item), "ObjectType": item["kind"]}


def result(entries: list[Object], collected: bool = True) -> Object:
    return {"Results": entries, "Collected": collected, "FailureReason": None}


def reading(**values: Any) -> Object:
    return {**values, "Collected": True, "FailureReason": None}


def grant(holder: Object, rights: str, item: Object, inherited: bool = False) -> None:
    principal = {"PrincipalSID": identifier(holder), "PrincipalType": holder["kind"]}
    item["Aces"] += [principal | {"RightName": r, "IsInherited": inherited} for r in rights.split()]


def grant_locally(holder: Object, right: str, computer: Object) -> None:
    group = computer["LocalGroups"][list(LOCAL_GROUPS).index(right)]
    group["Results"].append(reference(holder))


def log_on(user: Object, computer: Object) -> None:
    session = {"UserSID": identifier(user), "ComputerSID": identifier(computer)}
    computer["Sessions"] = result([*computer["Sessions"]["Results"], session])


class Collection:
    """Objects by kind, in SharpHound's shape."""

    def __init__(self) -> None:
        self.objects: dict[str, list[Object]] = defaultdict(list)
        self._last_rid = 1100
        self.domain = self.add("Domain", DOMAIN, None, SID, netbios="CORP")
        self.domain.update(Links=[], Trusts=[])

    def add(
        self, kind: str, name: str, parent: Object | None, own_id: str = "", **properties: Any
    ) -> Object:
        self._last_rid += 1
        if kind in ("User", "Computer", "Group"):
            own_id = own_id or f"{SID}-{self._last_rid}"
        full = {"Domain": name, "Computer": f"{name}.{DOMAIN}"}.get(kind, f"{name}@{DOMAIN}")
        item = {
            "kind": kind,
            "ObjectIdentifier": own_id or str(uuid.uuid5(uuid.NAMESPACE_DNS, kind + full)).upper(),
            "Properties": {"name": full, "domain": DOMAIN, "domainsid": SID, **properties},
            "Aces": [],
            "IsDeleted": False,
            "IsACLProtected": False,
            "ContainedBy": parent and reference(parent),
        }
        self.objects[kind].append(item)
        return item

    def user(self, name: str, parent: Object, own_id: str = "", enabled: bool = True) -> Object:
        user = self.add("User", name, parent, own_id, enabled=enabled, description=None)
        user["Properties"].update(hasspn=False, dontreqpreauth=False)
        user.update(PrimaryGroupSID=f"{SID}-513", AllowedToDelegate=[], SPNTargets=[])
        return user

    def group(self, name: str, parent: Object, members: list[Object], own_id: str = "") -> Object:
        group = self.add("Group", name, parent, own_id)
        group["Members"] = list(map(reference, members))
        return group

    def computer(self, name: str, parent: Object, **properties: Any) -> Object:
        computer = self.add("Computer", name, parent, enabled=True, **properties)
        own = identifier(computer)
        groups = [{"ObjectIdentifier": f"{own}-{n}", **result([])} for n in LOCAL_GROUPS.values()]
        logon = [{"ObjectIdentifier": f"{own}-{n}", "ObjectType": "LocalGroup"} for n in (544, 555)]
        computer.update(
            PrimaryGroupSID=f"{SID}-515",
            DomainSID=SID,
            IsDC=False,
            Sessions=result([], collected=False),
            LocalGroups=groups,
            UserRights=[{"Privilege": "SeRemoteInteractiveLogonRight", **result(logon)}],
            SmbInfo=reading(Result={"SigningEnabled": True}),
            IsWebClientRunning=reading(Result=False),
            NTLMRegistryData=reading(Result={"RestrictSendingNtlmTraffic": 0}),
        )
        return computer

    def unit(self, name: str, parent: Object) -> Object:
        unit = self.add("OU", name, parent)
        unit["Links"] = []
        return unit

    def policy(self, name: str, unit: Object) -> Object:
        policy = self.add("GPO", name, None)
        unit["Links"].append({"GUID": identifier(policy), "IsEnforced": False})
        return policy

    def write(self, path: Path) -> None:
        stamp = "{}{:02}{:02}{:02}{:02}{:02}".format(*COLLECTED_AT)
        with zipfile.ZipFile(path, "w") as archive:
            for kind, items in self.objects.items():
                name = f"{kind.lower()}s".replace("policys", "policies")
                meta = {"methods": ALL_METHODS, "type": name, "count": len(items), "version": 6}
                data = [{key: item[key] for key in item if key != "kind"} for item in items]
                entry = zipfile.ZipInfo(f"{stamp}_{name}.json", COLLECTED_AT)
                entry.external_attr = 0o644 << 16
                text = json.dumps({"data": data, "meta": meta}, separators=(",", ":"))
                archive.writestr(entry, text, zipfile.ZIP_DEFLATED)


class Company(Collection):
    def __init__(self, staff: int, seed: int) -> None:
        super().__init__()
        self.random = random.Random(seed)
        self._tier_zero()
        self._teams()
        self._servers()
        self._certificates()
        self._replication()
        for number, first in enumerate(range(0, staff, DEPARTMENT_SIZE)):
            self._department(number, min(DEPARTMENT_SIZE, staff - first))
        for items in self.objects.values():
            for item in items:
                grant(self.domain_admins, "Owns GenericAll", item)

    def _tier_zero(self) -> None:
        builtin = self.add("Container", "USERS", self.domain)
        holder = self.add("Container", "ADMINSDHOLDER", self.domain)
        unit = self.unit("TIER ZERO", self.domain)
        self.admins = [self.user(f"DOMAIN-ADMIN-{n}", unit) for n in (1, 2)]
        members = [self.user("ADMINISTRATOR", builtin, f"{SID}-500"), *self.admins]
        self.domain_admins = self.group("DOMAIN ADMINS", builtin, members, f"{SID}-512")
        self.protected = [holder, self.domain_admins, *members]
        for item in self.protected:
            item["IsACLProtected"], item["Properties"]["admincount"] = True, item is not holder
        self.backup = self.user("SVC-BACKUP", unit)
        self.group("BACKUP OPERATORS", builtin, [self.backup], f"{DOMAIN}-S-1-5-32-551")
        self.group("ADMINISTRATORS", builtin, [self.domain_admins], f"{DOMAIN}-S-1-5-32-544")
        for name, rid in {"USERS": 513, "COMPUTERS": 515, "CONTROLLERS": 516}.items():
            self.group(f"DOMAIN {name}", builtin, [], f"{SID}-{rid}")
        self.everybody = self.group("AUTHENTICATED USERS", builtin, [], f"{DOMAIN}-S-1-5-11")
        controllers = self.unit("CONTROLLERS", self.domain)
        for name in ("DC-1", "DC-2"):
            controller = self.computer(name, controllers, unconstraineddelegation=True)
            controller.update(IsDC=True, PrimaryGroupSID=f"{SID}-516")
            controller["Properties"].update(ldapavailable=True, ldapsigning=True, ldapsepa=True)
            controller["DCRegistryData"] = {
                "StrongCertificateBindingEnforcement": reading(Value=1),
                "CertificateMappingMethods": reading(Value=24),
            }
        self.controller_policy = self.policy("CONTROLLER BASELINE", controllers)
        for number, (name, kind) in enumerate(
            {f"LAB.{DOMAIN}": "ParentChild", "PARTNER.EXAMPLE": "Forest"}.items()
        ):
            trust = {"TargetDomainSid": f"S-1-5-21-4-4-{number}", "TargetDomainName": name}
            trust |= {"TrustDirection": "Bidirectional", "TrustType": kind}
            self.domain["Trusts"].append(trust | {"SidFilteringEnabled": kind == "Forest"})

    def _teams(self) -> None:
        self.it = self.unit("IT", self.domain)
        self.operators = {
            team: [self.user(f"{team}-{n + 1}", self.it) for n in range(TEAM_SIZE)]
            for team in TEAMS
        }
        self.teams = {team: self.group(team, self.it, self.operators[team]) for team in TEAMS}
        grant(self.teams["POLICY"], "GenericWrite", self.controller_policy)
        grant(self.teams["HELPDESK"], "ForceChangePassword", self.operators["WEBOPS"][0])
        grant(self.operators["BUILD"][0], "AddMember", self.teams["DBA"])
        for item in self.protected:
            grant(self.operators["DBA"][0], "WriteDacl", item)
        # A new password does not enable this account, so it is no way in.
        former = self.user("FORMER-ADMIN", self.it, enabled=False)
        grant(self.teams["HELPDESK"], "ForceChangePassword", former)
        grant(former, "WriteDacl", self.domain)

    def _servers(self) -> None:
        unit = self.unit("SERVERS", self.domain)
        self.servers = {
            name: self.computer(f"{name}-1", unit, unconstraineddelegation=name == "PRINT")
            for name in ("JUMP", "FILE", "PRINT", "SQL", "SYNC", "CA", "WEB")
        }
        for team, right, server in [
            ("SERVEROPS", "AdminTo", "JUMP"),
            ("SERVEROPS", "AdminTo", "FILE"),
            ("SERVEROPS", "CanPSRemote", "SYNC"),
            ("HELPDESK", "CanRDP", "JUMP"),
            ("HELPDESK", "AdminTo", "PRINT"),
            ("DBA", "AdminTo", "SQL"),
            ("DBA", "ExecuteDCOM", "FILE"),
            ("PKIOPS", "AdminTo", "CA"),
            ("WEBOPS", "AdminTo", "WEB"),
        ]:
            grant_locally(self.teams[team], right, self.servers[server])
        log_on(self.admins[0], self.servers["JUMP"])
        log_on(self.operators["POLICY"][0], self.servers["JUMP"])
        log_on(self.admins[1], self.servers["SQL"])
        log_on(self.backup, self.servers["FILE"])
        self.servers["WEB"]["AllowedToDelegate"] = [reference(self.servers["SQL"])]

    def _certificates(self) -> None:
        services = self.add("Container", "PUBLIC KEY SERVICES", self.domain)
        certificate = {"certthumbprint": THUMBPRINT, "certchain": [THUMBPRINT]}
        self.add("RootCA", "CORP-CA", services, "", **certificate)["DomainSID"] = SID
        store = self.add("NTAuthStore", "NTAUTH", services, certthumbprints=[THUMBPRINT])
        store["DomainSID"] = SID
        templates = []
        for name, holder, rights in [
            ("USER", self.everybody, "Enroll"),
            ("BUILD AGENT", self.teams["BUILD"], "Enroll"),
            ("WEB SERVER", self.teams["WEBOPS"], "WriteDacl"),
        ]:
            templates.append(self.add("CertTemplate", name, services, schemaversion=2))
            templates[-1]["Properties"].update(
                enrolleesuppliessubject=name != "USER",
                authenticationenabled=name != "WEB SERVER",
                requiresmanagerapproval=False,
                authorizedsignatures=0,
                nosecurityextension=name == "USER",
                subjectaltrequireupn=name == "USER",
                effectiveekus=[SERVER_USE if name == "WEB SERVER" else CLIENT_USE],
                certificatepolicy=[],
            )
            grant(holder, rights, templates[-1])
        authority = self.add("EnterpriseCA", "CORP-CA", services, "", **certificate)
        authority["HostingComputer"] = identifier(self.servers["CA"])
        authority["EnabledCertTemplates"] = list(map(reference, templates))
        authority["CARegistryData"] = {"IsUserSpecifiesSanEnabled": reading(Value=False)}
        authority["HttpEnrollmentEndpoints"] = []
        grant(self.everybody, "Enroll", authority)
        self.add("IssuancePolicy", "HIGH ASSURANCE", services, certtemplateoid="1.2.3")

    def _replication(self) -> None:
        """One account has both halves of DCSync, each through another group."""
        sync, self.inventory = (self.user(name, self.it) for name in ("SVC-SYNC", "SVC-INVENTORY"))
        readers = self.group("DIRECTORY READERS", self.it, [sync, self.inventory])
        grant(readers, "GetChanges", self.domain)
        grant(self.group("PASSWORD SYNC", self.it, [sync]), "GetChangesAll", self.domain)
        grant(self.inventory, "GetChangesInFilteredSet", self.domain)
        log_on(sync, self.servers["SYNC"])
        log_on(self.inventory, self.servers["WEB"])

    def _department(self, number: int, size: int) -> None:
        site, position = divmod(number, len(DEPARTMENTS))
        name, draw = DEPARTMENTS[position] + (str(site + 1) if site else ""), self.random
        unit = self.unit(f"{name} OFFICE", self.domain)
        staff = [
            self.user(f"{name}-{n + 1:02}", unit, enabled=draw.random() > 0.05) for n in range(size)
        ]
        desks = [
            self.computer(f"WS-{name}-{n + 1:02}", unit, haslaps=draw.random() < 0.5)
            for n in range(size)
        ]
        grant(self.teams["HELPDESK"], "GenericWrite", unit)
        for user, desk in zip(staff, desks, strict=True):
            grant(self.teams["HELPDESK"], "GenericWrite", user, inherited=True)
            # An entry that is meant only for computers does not show on the OU that has it.
            grant(self.teams["SERVEROPS"], "ReadLAPSPassword", desk, inherited=True)
            if draw.random() < 0.7:
                log_on(user, desk)
            if draw.random() < 0.3:
                grant_locally(user, "AdminTo", desk)
        unit["GPOChanges"] = {
            "LocalAdmins": [reference(self.teams["HELPDESK"])],
            "AffectedComputers": list(map(reference, desks)),
        }
        self._slips(name, unit, staff, desks)

    def _slips(self, name: str, unit: Object, staff: list[Object], desks: list[Object]) -> None:
        """The department's own server and policy, and the operators who have logged on here."""
        draw, server = self.random, self.computer(f"APP-{name}", unit)
        department = self.group(name, unit, staff)
        keepers = self.group(f"{name} KEY USERS", unit, draw.sample(staff, len(staff) // 4))
        grant_locally(keepers, "AdminTo", server)
        if draw.random() < 0.7:
            grant_locally(department, draw.choice(["CanRDP", "CanPSRemote"]), server)
        if draw.random() < 0.5:
            grant(keepers, "GenericWrite", self.policy(f"{name} DESKTOPS", unit))
        service = self.user(f"SVC-{name}", unit)
        log_on(service, server)
        if draw.random() < 0.4:
            database = {"ComputerSID": identifier(self.servers["SQL"]), "Port": 1433}
            service["SPNTargets"].append(database | {"Service": "SQLAdmin"})
            service["Properties"]["hasspn"] = True
        for computer in [server, server, *draw.sample(desks, len(desks) // 5)]:
            log_on(draw.choice(self.operators[draw.choice(TEAMS)]), computer)


def write_collection(path: Path, staff: int = 120, seed: int = 0) -> int:
    """Gives the number of objects."""
    company = Company(staff, seed)
    company.write(path)
    return sum(map(len, company.objects.values()))


def main() -> None:
    parser = argparse.ArgumentParser(description="Write an invented SharpHound collection.")
    parser.add_argument("out", type=Path, help="the zip to write")
    parser.add_argument("--staff", type=int, default=120, help="the number of ordinary users")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    count = write_collection(options.out, options.staff, options.seed)
    print(f"Wrote {count:,} objects to {options.out}.")


if __name__ == "__main__":
    main()
