"""A plain Python breadth-first enumeration of a NASim scenario, as a baseline and a check."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from scipy import sparse

DETECTION = 0.5
Host = tuple[int, ...]
Levels = tuple[int, ...]


class Attack(NamedTuple):
    name: str
    host: int
    level: int
    probability: float
    exploit: bool
    sources: list[int] | None
    """None if it needs no compromised host to come from."""


def by_address(table: dict[str, Any]) -> dict[Host, Any]:
    return {tuple(map(int, re.findall(r"\d+", key))): value for key, value in table.items()}


def attacks_in(scenario: dict[str, Any]) -> Iterator[Attack]:
    hosts, firewall = by_address(scenario["host_configurations"]), by_address(scenario["firewall"])
    kinds = [*scenario["exploits"].items(), *scenario["privilege_escalation"].items()]
    for number, (host, setup) in enumerate(hosts.items()):
        denied = by_address(setup.get("firewall", {}))
        for name, kind in kinds:
            service, sources = kind.get("service"), None
            runs = service in setup["services"] or kind.get("process") in setup["processes"]
            if not runs or kind["os"] not in ("None", setup["os"]):
                continue
            if service and service not in firewall.get((0, host[0]), []):
                sources = [
                    index
                    for index, other in enumerate(hosts)
                    if other[0] == host[0] or service in firewall.get((other[0], host[0]), [])
                    if service not in denied.get(other, [])
                ]
            level = 2 if kind["access"] in ("root", 2) else 1
            name = f"{name}({host[0]},{host[1]})"
            yield Attack(name, number, level, kind["prob"], bool(service), sources)


def plain_enumeration(path: Path) -> tuple[list[Levels], list[tuple[int, str]], sparse.csr_array]:
    """Each state's access levels, each choice's state and action, and the transitions.

    Column 0 of the transitions is detection, so state i has column i + 1.
    """
    scenario = yaml.safe_load(path.read_text())
    attacks, hosts = list(attacks_in(scenario)), list(by_address(scenario["host_configurations"]))
    sensitive = [hosts.index(host) for host in by_address(scenario["sensitive_hosts"])]
    states: list[Levels] = [(0,) * len(hosts)]
    index, choices, columns, chances = {states[0]: 0}, [], [], []
    for number, state in enumerate(states):
        if any(state[host] == 2 for host in sensitive):
            continue
        for name, host, level, success, exploit, sources in attacks:
            if state[host] >= level or not (exploit or state[host]):
                continue
            if sources is not None and not any(state[source] for source in sources):
                continue
            after = (*state[:host], level, *state[host + 1 :])
            if after not in index:
                index[after] = len(states)
                states.append(after)
            failure = 0.0 if exploit and state[host] else 1 - success
            choices.append((number, name))
            columns += [0, number + 1, index[after] + 1]
            chances += [failure * DETECTION, failure * (1 - DETECTION), 1 - failure]
    starts, shape = range(0, len(columns) + 1, 3), (len(choices), len(states) + 1)
    return states, choices, sparse.csr_array((chances, columns, starts), shape=shape)
