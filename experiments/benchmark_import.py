"""Time the import of a NASim scenario beside a plain Python breadth-first enumeration.

    python experiments/benchmark_import.py [SCENARIO.yaml]

The default scenario is medium-multi-site, from the nasim package. Both sides go from the YAML
file to a sparse transition matrix.
"""

import argparse
import importlib.util
import json
import re
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from scipy import sparse

import decoyjax as dj

COMPANY = Path(__file__).resolve().parents[1] / "configs" / "company" / "network.yaml"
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


def import_scenario(path: Path) -> dj.AttackGraph:
    with tempfile.TemporaryDirectory() as folder:
        problem = Path(folder, "problem.toml")
        scenario = json.dumps(str(path.resolve()))
        problem.write_text(f"[model]\nnasim = {scenario}\ndetection = {DETECTION}\n")
        return dj.load_problem(problem).attackers[0].graph


def best_time(run: Callable[[], Any], repeats: int) -> float:
    def once() -> float:
        began = time.perf_counter()
        run()
        return time.perf_counter() - began

    return min(once() for _ in range(repeats))


def default_scenario() -> Path:
    package = importlib.util.find_spec("nasim")
    if package is None or package.origin is None:
        raise SystemExit("Name a scenario file, or install the peers extra, which brings nasim.")
    return Path(package.origin).parent / "scenarios/benchmark/medium-multi-site.yaml"


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the import of a NASim scenario.")
    parser.add_argument("scenario", nargs="?", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="the small company network")
    arguments = parser.parse_args()
    path = arguments.scenario or (COMPANY if arguments.quick else default_scenario())

    graph = import_scenario(path)
    if graph.transitions.shape != plain_enumeration(path)[2].shape:
        raise SystemExit("The two enumerations differ in size.")
    ours = best_time(lambda: import_scenario(path), arguments.repeats)
    plain = best_time(lambda: plain_enumeration(path), arguments.repeats)
    tracemalloc.start()
    import_scenario(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    mdp = dj.MDP.from_sparse(graph.transitions, graph.state_of_choice)

    print(f"{path.name}: {len(graph.states):,} states, {len(graph.cost):,} choices")
    print(f"plain Python  {plain:7.3f} s")
    print(f"decoyjax      {ours:7.3f} s, {plain / ours:.1f}x as fast, peak {peak / 1e6:.0f} MB")
    print(f"solver        {mdp.solver}")


if __name__ == "__main__":
    main()
