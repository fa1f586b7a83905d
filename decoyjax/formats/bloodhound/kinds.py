"""BloodHound's kinds of object and edge, and the chance that an attempt on each edge succeeds."""

import re
from enum import Enum, auto

USER, COMPUTER, GROUP, DOMAIN = "User", "Computer", "Group", "Domain"
UNKNOWN = "Unknown"
"""The kind of an object that is only referred to, without a type."""

KIND_OF_FILE = {
    "users": USER,
    "computers": COMPUTER,
    "groups": GROUP,
    "domains": DOMAIN,
    "gpos": "GPO",
    "ous": "OU",
    "containers": "Container",
    "aiacas": "AIACA",
    "rootcas": "RootCA",
    "enterprisecas": "EnterpriseCA",
    "ntauthstores": "NTAuthStore",
    "certtemplates": "CertTemplate",
    "issuancepolicies": "IssuancePolicy",
}
"""By `meta.type`. Where an export gives an object several kinds, the first here wins."""

# Model-labelled estimates, not measurements: they order the kinds by how much can go wrong.
_KINDS_BY_CHANCE = {
    # The access is already held.
    1.0: "MemberOf Contains DCFor ClaimSpecialIdentity HasSIDHistory",
    # One request, or one well-known tool.
    0.9: "AdminTo DCSync ReadLAPSPassword ReadGMSAPassword SyncLAPSPassword AddMember AddSelf",
    # A change to the directory, or a forged ticket or certificate.
    0.8: "GenericAll AllExtendedRights ForceChangePassword Owns WriteOwner WriteDacl "
    "SameForestTrust GoldenCert ADCSESC1 DumpSMSAPassword",
    # Several steps, or something that must still be there.
    0.7: "HasSession GenericWrite AddKeyCredentialLink AllowedToAct AllowedToDelegate "
    "AddAllowedToAct WriteAccountRestrictions ADCSESC3 ADCSESC4 ADCSESC6a ADCSESC6b ADCSESC13 "
    "HasTrustKeys SyncedToADUser SyncedToEntraUser",
    # Another machine must act, or a further setting must allow it.
    0.6: "GPLink WriteGPLink CoerceToTGT AbuseTGTDelegation SpoofSIDHistory ManageCA "
    "ManageCertificates ADCSESC9a ADCSESC9b ADCSESC10a ADCSESC10b WriteAltSecurityIdentities "
    "CoerceAndRelayNTLMToADCS CoerceAndRelayNTLMToLDAP CoerceAndRelayNTLMToLDAPS "
    "CoerceAndRelayNTLMToSMB",
    # A password must be cracked, or privileges raised after logging on.
    0.4: "CanRDP CanPSRemote ExecuteDCOM SQLAdmin WriteSPN WritePublicInformation "
    "OwnsLimitedRights WriteOwnerLimitedRights",
    # The account's present password must be weak enough to crack.
    0.2: "Kerberoast ASREPRoast",
}
CHANCES = {kind: chance for chance, kinds in _KINDS_BY_CHANCE.items() for kind in kinds.split()}
"""The kinds of edge that an attacker can follow."""

_NO_CONTROL = (
    "CrossForestTrust DelegatedEnrollmentAgent Enroll EnrollOnBehalfOf EnterpriseCAFor "
    "ExtendedByPolicy GetChanges GetChangesAll GetChangesInFilteredSet HostsCAService "
    "IssuedSignedBy LocalToComputer MemberOfLocalGroup NTAuthStoreFor OIDGroupLink OwnsRaw "
    "ProtectAdminGroups PublishedTo RemoteInteractiveLogonRight RootCAFor TrustedForNTAuth "
    "WriteOwnerRaw WritePKIEnrollmentFlag WritePKINameFlag HasDeception"
)
NO_CONTROL = frozenset(_NO_CONTROL.split())
"""The kinds of edge that give no control by themselves."""

STRUCTURAL = frozenset(
    {"Contains", "DCFor", "SameForestTrust", "GoldenCert", "ClaimSpecialIdentity", "HasTrustKeys"}
)
"""The kinds of edge that follow from how a directory works, so that no administrator can remove."""

CONTROL = ("GenericAll", "GenericWrite", "Owns", "WriteDacl", "WriteOwner")
"""The rights that can rewrite an account, and so enable it or rename it."""
LOCAL_GROUPS = {"544": "AdminTo", "555": "CanRDP", "562": "ExecuteDCOM", "580": "CanPSRemote"}
"""How the id of a computer's own group ends, and the edge that its members have."""
CLIENT_USE, AGENT_USE, ANY_USE = "1.3.6.1.5.5.7.3.2", "1.3.6.1.4.1.311.20.2.1", "2.5.29.37.0"
"""What a certificate may be used for."""
TRUSTS = ("SameForestTrust", "CrossForestTrust")

SPECIAL_IDENTITIES = (
    *("S-1-5-2", "S-1-5-15", "S-1-5-65-1", "S-1-18-1"),
    *("S-1-18-4", "S-1-18-5", "S-1-64-10", "S-1-64-14"),
)
"""The groups that anyone can join by the way in which he logs on."""
SYSTEM_USERS = ("S-1-5-7", "S-1-5-17", "S-1-5-18", "S-1-5-19", "S-1-5-20")
"""Such as Network Service. Collectors list them as users, but they are no accounts of a domain."""
EVERYBODY = ("S-1-1-0", "S-1-5-11")
"""How the ids of Everyone and Authenticated Users end."""
AUTOMATIC_GROUPS = (*EVERYBODY, "S-1-5-9", "-513", "-515", "-516")
"""And those of all groups that an account joins by being a user, a computer or a controller."""


class Reading(Enum):
    """What a collector must ask of a machine itself, and so often lacks."""

    SESSIONS = auto()
    LOCAL_GROUPS = auto()
    USER_RIGHTS = auto()
    NTLM_RESTRICTION = auto()
    SMB_SIGNING = auto()
    WEB_CLIENT = auto()
    STRONG_BINDING = auto()
    MAPPING_METHODS = auto()
    CA_SECURITY = auto()
    SAN_FLAG = auto()
    ENROLMENT_AGENTS = auto()
    WEB_ENROLMENT = auto()
    CERTIPY = auto()
    """Not from a machine: the names of the CAs that publish a template, or of a CA and its host."""


def folded(kind: str) -> str:
    """Exports spell one kind as GPLink, GpLink and GP_LINK."""
    return kind.replace("_", "").lower()


_SPELLINGS = {folded(kind): kind for kind in [*CHANCES, *NO_CONTROL, *KIND_OF_FILE.values()]} | {
    "owner": "Owns",
    "addmembers": "AddMember",
    "base": UNKNOWN,
}


def standard(kind: str) -> str:
    """BloodHound's spelling. Kinds are shown to the user, so free text does not pass as one."""
    if not re.fullmatch(r"[\w-]{1,64}", kind, re.ASCII):
        return UNKNOWN
    return _SPELLINGS.get(folded(kind), kind)


def trust_kind(trust_type: object) -> str:
    """Old collectors write ParentChild and CrossLink as 0 and 1."""
    inside = str(trust_type).lower() in ("parentchild", "treeroot", "crosslink", "0", "1")
    return "SameForestTrust" if inside else "CrossForestTrust"
