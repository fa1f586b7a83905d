"""Small directories in each of BloodHound's formats."""

import json
import zipfile

import numpy as np

from decoyjax.formats.bloodhound import directory_graph, read_directory
from decoyjax.formats.settings import Goals, ModelSettings

SID = "S-1-5-21-1-2-3"
RIDS = {"ROOT": 500, "ADMINS": 512, "USERS": 513, "MACHINES": 515, "DCS": 516}
WELL_KNOWN = {"D": SID, "AUTHENTICATED": "D-S-1-5-11"}


def sid(name):
    """Every object's id follows from its name. The domain is D."""
    return WELL_KNOWN.get(name) or f"{SID}-{RIDS.get(name) or int(name, 36) * 1000 + 1}"


def refs(names, kind="Base"):
    return [{"ObjectIdentifier": sid(name), "ObjectType": kind} for name in names.split()]


def result(entries, collected=True):
    return {"Collected": collected, "FailureReason": None, "Results": entries}


def reading(**values):
    return {"Collected": True, **values}


def aces(**holders):
    return [
        {"PrincipalSID": sid(name), "PrincipalType": "Base", "RightName": right}
        for right, names in holders.items()
        for name in names.split()
    ]


def item(name, **fields):
    """Fields in lower case are properties."""
    properties = {key: fields.pop(key) for key in list(fields) if key.islower()}
    return {"ObjectIdentifier": sid(name), "Properties": {"name": name, **properties}, **fields}


def items(names, **fields):
    return [item(name, **fields) for name in names.split()]


def group(name, members, **fields):
    return item(name, Members=refs(members), **fields)


def sessions(computer, users):
    return result([{"UserSID": sid(user), "ComputerSID": sid(computer)} for user in users.split()])


def local_group(computer, rid, members, collected=True):
    return {"ObjectIdentifier": f"{sid(computer)}-{rid}", **result(refs(members), collected)}


def template(name, enrollers, **flags):
    """Open, and for logging on."""
    usual = {"authenticationenabled": True, "effectiveekus": ["1.3.6.1.5.5.7.3.2"]}
    usual |= {"schemaversion": 2, "authorizedsignatures": 0}
    return item(name, Aces=aces(Enroll=enrollers), **usual | flags)


def authority(templates, **fields):
    """The lists of a valid CA at which everyone enrols."""
    published = [each["ObjectIdentifier"] for each in templates]
    fields = {"Aces": aces(Enroll="AUTHENTICATED"), "EnabledCertTemplates": published} | fields
    return {
        "enterprisecas": [item("CA", certthumbprint="AA", **fields)],
        "ntauthstores": [item("STORE", DomainSID=SID, certthumbprints=["AA"])],
    }


def document(kind, records, version=6):
    return json.dumps({"data": records, "meta": {"type": kind, "version": version, "count": 0}})


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def zipped(path, lists, method=zipfile.ZIP_DEFLATED):
    """The files' names say nothing of their types."""
    with zipfile.ZipFile(path, "w", method) as archive:
        for number, (kind, records) in enumerate(lists.items()):
            entry = zipfile.ZipInfo(f"{number}.json")
            archive.writestr(entry, document(kind, records), method)
    return path


def collect(folder, **lists):
    return read_directory([zipped(folder / "collection.zip", lists)])


def edges(directory, *kinds):
    """Each as "SOURCE Kind TARGET"."""
    rows = zip(directory.source, directory.kind, directory.target, strict=True)
    named = ((directory.names[s], directory.edge_kinds[k], directory.names[t]) for s, k, t in rows)
    return {" ".join(edge) for edge in named if not kinds or edge[1] in kinds}


def settings(**keys):
    return ModelSettings.parse({"bloodhound": "unused", **keys})


def graph_of(directory, targets=None, decoys=(), **keys):
    return directory_graph(directory, settings(**keys), Goals(targets, decoys))


def under(graph, label):
    return {graph.states[int(state)] for state in graph.states_under(label)}


def moves(graph):
    """Each choice's outcomes, by the name of its lever."""
    rows, found = graph.transitions.toarray(), {}
    for row, state, action in zip(rows, graph.state_of_choice, graph.action_of_choice, strict=True):
        outcomes = {graph.states[int(to)]: round(row[to], 12) for to in np.flatnonzero(row)}
        found[f"{graph.states[int(state)]}:{graph.actions[int(action)]}"] = outcomes
    return found


def office(**extra):
    """CLERK is in DESK, which administers PC, where the admin BOSS is logged on.

    Every object also gets the properties in `extra`.
    """
    return {
        "users": items("CLERK BOSS IDLE", enabled=True, **extra),
        "groups": [group("DESK", "CLERK", **extra), group("ADMINS", "BOSS", **extra)],
        "computers": [
            item(
                "PC",
                LocalGroups=[local_group("PC", 544, "DESK")],
                Sessions=sessions("PC", "BOSS"),
                **extra,
            )
        ],
    }


NODES = {"CLERK": "User", "BOSS": "User", "IDLE": "User", "DESK": "Group", "ADMINS": "Group"}
NODES["PC"] = "Computer"
EDGES = {"CLERK MemberOf DESK", "DESK AdminTo PC", "PC HasSession BOSS", "BOSS MemberOf ADMINS"}
KEYS = {name: str(number) for number, name in enumerate(NODES)}
TRIPLES = [edge.split() for edge in sorted(EDGES)]


def cypher(**extra):
    nodes = {
        KEYS[name]: {"label": name, "kind": kind, "objectId": sid(name), "properties": extra}
        for name, kind in NODES.items()
    }
    links = [
        {"source": KEYS[a], "target": KEYS[b], "label": kind, "kind": kind, "properties": extra}
        for a, kind, b in TRIPLES * 2
    ]
    return {"node_keys": ["name"], "nodes": nodes, "edges": links, "literals": []}


def opengraph(**extra):
    nodes = [
        {"id": sid(name), "kinds": [kind, "Base"], "properties": {"name": name, **extra}}
        for name, kind in NODES.items()
    ]
    links = [
        {"kind": kind, "start": {"value": sid(a)}, "end": {"match_by": "name", "value": b.lower()}}
        for a, kind, b in TRIPLES
    ]
    return {"metadata": {"source_kind": "Test"}, "graph": {"edges": links, "nodes": nodes}}


def neo4j(**extra):
    """With the edges first, and in another spelling."""
    spelt = {"MemberOf": "MEMBER_OF", "AdminTo": "adminTo"}
    links = [
        {"type": "relationship", "label": spelt.get(kind, kind), "properties": extra}
        | {"start": {"id": KEYS[a]}, "end": {"id": int(KEYS[b])}}
        for a, kind, b in TRIPLES
    ]
    nodes = [
        {"id": KEYS[name], "labels": ["Base", kind], "type": "node"}
        | {"properties": {"name": name, "objectid": sid(name), **extra}}
        for name, kind in NODES.items()
    ]
    return "".join(json.dumps(record) + "\n" for record in links + nodes)


def exports(**extra):
    return {
        "cypher": json.dumps({"data": cypher(**extra)}),
        "saved cypher": json.dumps(cypher(**extra), indent=1),
        "opengraph": json.dumps(opengraph(**extra)),
        "neo4j": neo4j(**extra),
    }
