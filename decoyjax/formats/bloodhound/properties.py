"""The properties that are kept. Collections hold passwords and personal notes too."""

_NAMES = {
    str: "name domain domainsid distinguishedname samaccountname netbios dsheuristics "
    "functionallevel certthumbprint certtemplateoid oid certificatenameflag enrollmentflag",
    bool: "enabled highvalue owned deception haslaps unconstraineddelegation isdc hasspn "
    "dontreqpreauth gmsa msa admincount adminsdholderprotected isaclprotected blocksinheritance "
    "doesanyacegrantownerrights doesanyinheritedacegrantownerrights ldapavailable ldapenabled "
    "ldapsavailable ldapsenabled ldapsigning ldapsepa enrolleesuppliessubject "
    "authenticationenabled schannelauthenticationenabled requiresmanagerapproval "
    "nosecurityextension subjectaltrequiredns subjectaltrequiredomaindns subjectaltrequireupn "
    "subjectaltrequirespn",
    int: "schemaversion authorizedsignatures",
    list: "certthumbprints certchain effectiveekus applicationpolicies certificatepolicy "
    "inheritancehashes",
}
ALLOWED: dict[str, type] = {name: kind for kind, names in _NAMES.items() for name in names.split()}
"""Of these, only `name` is ever shown."""
