"""Each kind of change in words. The advice is model-labelled, and was not tried on a live domain.

The numbered fields stand for a change's objects. `{detail}` is its kind of edge, `{group}` the
local group that gives that edge, `{rights}` the rights that go, `{accounts}` a count such as
"12 accounts lose", and `{objects}` a count of the objects on which they go.
"""

from typing import NamedTuple

from decoyjax.formats.bloodhound.reasons import Remedy

LOCAL_GROUP_NAMES = {
    "AdminTo": "Administrators",
    "CanRDP": "Remote Desktop Users",
    "ExecuteDCOM": "Distributed COM Users",
    "CanPSRemote": "Remote Management Users",
}


class Entry(NamedTuple):
    name: str
    """Stored plans hold it, so it must never be reworded."""
    instruction: str
    where: str
    loss: str
    check: str
    caution: str = ""


_TEMPLATE = "On the template {0}, in Certificate Templates"
_CONTROLLERS = "On {controllers}, and on any other controller that was not collected"
_AGAIN = "Collect again with the registry: "

CATALOGUE = {
    Remedy.RIGHTS: Entry(
        "Remove rights of {0} on {1}",
        "Remove {rights} of {0} on {1}",
        "In the advanced security settings of {1}",
        "{accounts} {rights} on {objects}",
        "The security settings of {1} list no entry of their own for {0}",
    ),
    Remedy.INHERITED_RIGHT: Entry(
        "Remove inherited {detail} of {0} under {1}",
        "Remove the inherited {detail} of {0} where it is set, on {common} or above",
        "In the advanced security settings of {common} or above. The collection shows only the "
        'copies, whose column "Inherited from" names the place',
        "{accounts} {detail} on {objects}",
        "Neither {common} nor any object under it inherits {detail} for {0}",
        "The copies may come from several entries, and each of those must go",
    ),
    Remedy.MEMBERSHIP: Entry(
        "Remove {0} from group {1}",
        "Take {0} out of the group {1}",
        "In the members of {1}",
        "{accounts} the membership of {1}",
        "{1} does not list {0}. Open sessions keep the membership until they log on again",
    ),
    Remedy.LOCAL_GROUP: Entry(
        "Remove local {detail} of {0} on {1}",
        "Take {0} out of the local group {group} of {1}",
        "On {1}, in Local Users and Groups",
        "{accounts} the local group {group} on {objects}",
        "After the next policy refresh, {group} on {1} still does not list {0}",
    ),
    Remedy.POLICY_GROUP: Entry(
        "Remove policy {detail} of {0} at {1}",
        "Stop the group policy of {1} from putting {0} in the local group {group}, and have it "
        "removed from the computers",
        "In Restricted Groups or Local Users and Groups of a policy that is linked to {1}"
        "{colon}{policies}",
        "{accounts} the local group {group} on {objects}",
        "After a policy refresh, {group} on the computers under {1} does not list {0}",
        "If that policy is linked elsewhere too, the change applies there as well",
    ),
    Remedy.POLICY_LINK: Entry(
        "Unlink policy {0} from {1}",
        "Unlink the policy {0} from {1}",
        "On {1}, in Group Policy Management",
        "{accounts} the settings of {0}",
        "The links of {1} do not list {0}",
        "If the settings are needed, remove the rights on the policy instead",
    ),
    Remedy.LOGONS: Entry(
        "Restrict logons of {0}",
        "Keep {0} off ordinary computers, and end its sessions there",
        'In an authentication policy for {0}, or in the "Deny log on" rights of those computers',
        "{accounts} the use of {objects}, and of any other ordinary computer",
        "Event 4624 shows {0} only on the computers that are set aside for it",
        "Whoever uses it needs a computer set aside for it, or a second account",
    ),
    Remedy.SERVICE_NAMES: Entry(
        "Remove service names of {0}",
        "Remove the service principal names of {0}, or move its service to a managed account",
        "In the attribute servicePrincipalName of {0}",
        "{accounts} Kerberos logons to its services, unless they move",
        "{0} has no service principal name. Change its password, which may be cracked already",
    ),
    Remedy.PREAUTHENTICATION: Entry(
        "Require pre-authentication of {0}",
        "Require Kerberos pre-authentication for {0}",
        "In the account options of {0}",
        "{accounts} logons from clients that cannot pre-authenticate",
        "Event 4768 for {0} never has the pre-authentication type 0. Change its password too",
    ),
    Remedy.UNCONSTRAINED_DELEGATION: Entry(
        "Clear unconstrained delegation of {0}",
        "Turn off unconstrained delegation for {0}",
        "In the delegation settings of {0}",
        "{accounts} the power to act for its clients at any service",
        "TrustedForDelegation of {0} is false",
    ),
    Remedy.CONSTRAINED_DELEGATION: Entry(
        "Clear constrained delegation of {0}",
        "Clear the list of services to which {0} may delegate",
        "In the attribute msDS-AllowedToDelegateTo of {0}",
        "{accounts} the power to act for its clients on {objects}",
        "msDS-AllowedToDelegateTo of {0} is empty",
    ),
    Remedy.RESOURCE_DELEGATION: Entry(
        "Clear delegation to {0}",
        "Clear the list of accounts that may act for others on {0}",
        "In the attribute msDS-AllowedToActOnBehalfOfOtherIdentity of {0}",
        "{accounts} the power to act for others on {0}",
        "PrincipalsAllowedToDelegateToAccount of {0} is empty",
    ),
    Remedy.SID_HISTORY: Entry(
        "Remove {1} from SID history of {0}",
        "Clear {1} from the SID history of {0}",
        "In the attribute sIDHistory of {0}",
        "{accounts} whatever is granted to {1}",
        "sIDHistory of {0} does not hold the SID of {1}",
        "An entry in a SID history cannot simply be put back",
    ),
    Remedy.SQL_SERVICE: Entry(
        "Move SQL Server of {0} on {1}",
        "Run SQL Server on {1} under another account than {0}, and remove that service name",
        "On {1}, in SQL Server Configuration Manager",
        "{accounts} the administration of SQL Server on {1}",
        "{0} has no MSSQLSvc service name for {1}",
    ),
    Remedy.MANAGED_ACCOUNT: Entry(
        "Uninstall {1} from {0}",
        "Uninstall the managed service account {1} from {0}, and reset its password",
        "On {0}, and in its attribute msDS-HostServiceAccount",
        "{accounts} the use of {1}",
        "msDS-HostServiceAccount of {0} does not list {1}",
    ),
    Remedy.SID_FILTERING: Entry(
        "Filter SIDs at {0} from {1}",
        "Turn on SID filtering for the trust of {0} in {1}",
        "On the trust, in {0}",
        "Accounts of {1} lose the access to {0} that comes from their SID history",
        "The trust in {0} shows that SIDs are filtered",
    ),
    Remedy.TGT_DELEGATION: Entry(
        "Stop ticket delegation from {0} to {1}",
        "Turn off TGT delegation on the trust between {0} and {1}",
        "On the trust, in {0}",
        "Services in {1} lose unconstrained delegation for the accounts of {0}",
        "The trust in {0} shows that TGT delegation is off",
    ),
    Remedy.APPROVAL: Entry(
        "Require approval on template {0}",
        "Require a manager's approval for certificates from the template {0}",
        _TEMPLATE + ", under Issuance Requirements",
        "{accounts} certificates from {0} without approval",
        "A new request for {0} stays pending (event 4889). Revoke what should not have been issued",
        "Automatic enrolment then waits for approval too. The console cannot edit a template of "
        "version 1, so replace such a one with a copy",
    ),
    Remedy.SUPPLIED_SUBJECT: Entry(
        "Clear supplied subject on template {0}",
        "Stop the template {0} from taking its subject from the request",
        _TEMPLATE + ", under Subject Name",
        "{accounts} the choice of the name in certificates from {0}",
        "msPKI-Certificate-Name-Flag of {0} lacks the bit 0x1",
        "If you then add the UPN, SPN or DNS name to the subject, collect again for ESC9 and ESC10",
    ),
    Remedy.SECURITY_EXTENSION: Entry(
        "Restore security extension on template {0}",
        "Clear the flag NO_SECURITY_EXTENSION of the template {0}",
        "In the attribute msPKI-Enrollment-Flag of {0}",
        "No account loses a right. New certificates from {0} carry their holder's SID",
        "msPKI-Enrollment-Flag of {0} lacks the bit 0x80000",
    ),
    Remedy.SAN_FLAG: Entry(
        "Clear SAN flag on CA {0}",
        "Clear the flag EDITF_ATTRIBUTESUBJECTALTNAME2 of the CA {0}, and restart its service",
        "In the policy module's EditFlags, on the host of {0}",
        "{accounts} the choice of further names in requests to {0}",
        _AGAIN + "{0} does not let the user specify a SAN",
    ),
    Remedy.WEB_ENROLMENT: Entry(
        "Protect web enrolment of CA {0}",
        "Require HTTPS with extended protection for the web enrolment of {0}, or turn it off",
        "In IIS, on the host of each enrolment site of {0}",
        "No account loses a right. Clients that enrol over plain HTTP stop working",
        "No enrolment site of {0} takes NTLM over HTTP, or without extended protection",
    ),
    Remedy.STRONG_BINDING: Entry(
        "Enforce strong certificate binding in {0}",
        "Set StrongCertificateBindingEnforcement to 2 on every controller in the forest of {0}",
        _CONTROLLERS + r", under HKLM\SYSTEM\CurrentControlSet\Services\Kdc",
        "No account loses a right. Certificates without a SID or a strong mapping stop working",
        _AGAIN + "the value is 2 on every controller",
    ),
    Remedy.UPN_MAPPING: Entry(
        "Turn off UPN certificate mapping in {0}",
        "Clear the bit 0x4 of CertificateMappingMethods on every controller in the forest of {0}",
        _CONTROLLERS + r", under HKLM\SYSTEM\CurrentControlSet\Control\SecurityProviders\Schannel",
        "No account loses a right. TLS logons that are mapped only by UPN stop working",
        _AGAIN + "no controller has the bit 0x4",
    ),
    Remedy.LDAP_SIGNING: Entry(
        "Require LDAP signing in {0}",
        "Require LDAP signing on every controller of {0}",
        _CONTROLLERS + ", in the policy for LDAP server signing requirements",
        "No account loses a right. Clients that bind without signing stop working",
        "Event 2887 of the directory service no longer counts unsigned binds",
    ),
    Remedy.CHANNEL_BINDING: Entry(
        "Require LDAP channel binding in {0}",
        "Require LDAP channel binding on every controller of {0}",
        _CONTROLLERS + ", in the policy for LDAP server channel binding token requirements",
        "No account loses a right. LDAPS clients without channel binding stop working",
        "LdapEnforceChannelBinding is 2 on every controller",
    ),
    Remedy.SMB_SIGNING: Entry(
        "Require SMB signing on {0}",
        "Require SMB signing on {0}",
        "In the security options of {0}, or of a policy that applies to it",
        "No account loses a right. Clients that cannot sign lose the shares of {0}",
        "RequireSecuritySignature of the SMB server on {0} is true",
    ),
    Remedy.EDGE: Entry(
        "{0}:{detail} {1}",
        "Remove the {detail} edge from {0} to {1}",
        "The files do not show its cause. Look at that edge in BloodHound",
        "{accounts} {detail} on {1}",
        "A new export has no {detail} edge from {0} to {1}",
        "If it is inherited or comes from a policy, it must go at its source, which removes more",
    ),
}

_PERMISSIONS = "With auditing on it, event 5136 shows a change to its attributes or permissions"
WATCH = {
    "User": "Alert on any use of {0} that you do not expect: on the controllers, events 4768 and "
    "4769 (tickets), 4776 (NTLM) and 4724 (password reset). " + _PERMISSIONS,
    "Computer": "Alert on logons to {0} that you do not expect: events 4624 and 4672 there, and on "
    "the controllers 4769 (a ticket for it) and 4742 (its account changed). With auditing on it, "
    "event 4662 shows a read of its LAPS password",
    "Group": "Alert when a member is added to {0}: events 4728, 4732 and 4756. No event shows that "
    "a member uses it",
    "Domain": "Alert on event 4662 for {0} with the replication rights, from any account that is "
    "no controller",
    "GPO": "Alert on event 5136 for {0}, and on event 5145 for a write to its folder in SYSVOL. "
    "Both need auditing",
    "CertTemplate": "Alert on events 4886 and 4887 (a request, an issue) for {0} on the CA, and on "
    "4899 and 4900 (it changed). They need the CA's auditing",
    "EnterpriseCA": "Alert on events 4882 and 4891 on {0} (its permissions or settings changed). "
    "They need the CA's auditing",
    "OU": "Audit {0}, and alert on event 5136 for its permissions or its gPLink",
    "Container": "Audit {0}, and alert on event 5136 for its permissions",
}
"""What shows that an attacker has reached an object, by its kind."""
WATCH_ANY = "Alert on any use of {0} that you do not expect. No Windows event is known for it"
