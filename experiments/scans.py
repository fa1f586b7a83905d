"""Write invented networks of any size, as MulVAL and NASim describe them.

Both are a row of zones. A host can be reached from its own zone and from the one before it, and the
first zone from the internet. So the files grow in step with the number of hosts.
"""

import random
from pathlib import Path

import yaml

ZONE_SIZE = 10
SERVICES = ["http", "smb", "sql", "ssh"]


def write_mulval(folder: Path, hosts: int, seed: int = 0) -> str:
    """Write VERTICES.CSV and ARCS.CSV, and return the fact of the last host."""
    rng, numbers, vertices, arcs = random.Random(seed), {}, [], []

    def vertex(text: str, kind: str) -> int:
        if kind == "AND" or text not in numbers:
            numbers[text] = len(vertices) + 1
            vertices.append(f'{numbers[text]},"{text}","{kind}",{int(kind == "LEAF")}\n')
        return numbers[text]

    def rule(text: str, fact: str, given: str, *needs: str) -> None:
        gained, step = vertex(fact, "OR"), vertex(text, "AND")
        conditions = [vertex(given, "LEAF"), *(vertex(need, "OR") for need in needs)]
        arcs.extend([f"{gained},{step},-1\n", *(f"{step},{each},-1\n" for each in conditions)])

    for host in reversed(range(hosts)):
        zone = host // ZONE_SIZE
        sources = range(max(zone - 1, 0) * ZONE_SIZE, min((zone + 1) * ZONE_SIZE, hosts))
        for service in rng.sample(SERVICES, 2):
            access = f"netAccess(h{host},tcp,{service})"
            flaw = f"vulExists(h{host},'{service}-{rng.randrange(5)}',{service},remoteExploit)"
            rule("RULE 2 (remote exploit)", f"execCode(h{host},user)", flaw, access)
            if not zone:
                rule("RULE 6 (direct network access)", access, "attackerLocated(internet)")
            for source in sources:
                opening = f"hacl(h{source},h{host},tcp,{service})"
                rule("RULE 5 (multi-hop access)", access, opening, f"execCode(h{source},user)")
    (folder / "VERTICES.CSV").write_text("".join(vertices))
    (folder / "ARCS.CSV").write_text("".join(arcs))
    return f"execCode(h{hosts - 1},user)"


def write_nasim(path: Path, hosts: int, seed: int = 0) -> None:
    """`hosts` is rounded down to whole zones. The last host is the sensitive one."""
    rng, zones = random.Random(seed), hosts // ZONE_SIZE
    subnets = range(zones + 1)

    def attack(access: str, **needs: str) -> dict[str, object]:
        return {"os": "None", "prob": rng.choice([0.6, 0.9]), "cost": 1, "access": access, **needs}

    def host() -> dict[str, object]:
        return {"os": "linux", "services": rng.sample(SERVICES, 2), "processes": ["cron"]}

    links = [(i, j) for i in subnets for j in subnets if abs(i - j) == 1]
    scenario = {
        "subnets": [ZONE_SIZE] * zones,
        "topology": [[int(abs(i - j) <= 1) for j in subnets] for i in subnets],
        "sensitive_hosts": {str((zones, ZONE_SIZE - 1)): 100},
        "os": ["linux"],
        "services": SERVICES,
        "processes": ["cron"],
        "exploits": {f"e_{name}": attack("user", service=name) for name in SERVICES},
        "privilege_escalation": {"pe_cron": attack("root", process="cron")},
        "host_configurations": {str((i, j)): host() for i in subnets[1:] for j in range(ZONE_SIZE)},
        "firewall": {str((i, j)): SERVICES * (i < j) for i, j in links},
    }
    path.write_text(yaml.safe_dump(scenario, default_flow_style=None))
