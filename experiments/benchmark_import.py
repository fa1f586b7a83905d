"""CPU time and peak memory of importing MulVAL, NASim and BloodHound models, at two sizes.

    python experiments/benchmark_import.py [SCENARIO.yaml] [--quick]

Each import goes from the files to a checked problem. Beside it stands a bare parse of the same
files, by csv, PyYAML or json. Last comes a NASim scenario with every fact remembered, beside a
plain Python enumeration: the one named, or else medium-multi-site from the nasim package.
"""

import argparse
import csv
import importlib.util
import json
import tempfile
import time
import tracemalloc
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from collections_generator import write_collection
from plain_nasim import DETECTION, plain_enumeration
from scans import write_mulval, write_nasim

import decoyjax as dj

COMPANY = Path(__file__).resolve().parents[1] / "configs" / "company" / "network.yaml"
HOSTS, STAFF = 100, 4_300
"""The smaller size. The larger is ten times that."""


class Case(NamedTuple):
    size: str
    problem: str
    parse: Callable[[], Any]


def mulval(folder: Path, hosts: int) -> Case:
    target = write_mulval(folder, hosts)
    problem = f'[model]\nmulval = "."\nremember = "needed"\n[targets]\n"{target}" = 1'

    def parse() -> Any:
        return [list(csv.reader(file.read_text().splitlines())) for file in folder.glob("*.CSV")]

    return Case(f"{hosts:,} hosts", problem, parse)


def nasim(folder: Path, hosts: int) -> Case:
    write_nasim(path := folder / "network.yaml", hosts)
    problem = '[model]\nnasim = "network.yaml"\nremember = "needed"'
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    return Case(f"{hosts:,} hosts", problem, lambda: yaml.load(path.read_text(), loader))


def bloodhound(folder: Path, staff: int) -> Case:
    objects = write_collection(path := folder / "collection.zip", staff)

    def parse() -> Any:
        with zipfile.ZipFile(path) as archive:
            return [json.loads(archive.read(name)) for name in archive.namelist()]

    return Case(f"{objects:,} objects", '[model]\nbloodhound = "collection.zip"', parse)


def load(folder: Path, problem: str) -> dj.AttackGraph:
    (folder / "problem.toml").write_text(problem)
    return dj.load_problem(folder / "problem.toml").attackers[0].graph


def best_time(run: Callable[[], Any], repeats: int) -> float:
    def once() -> float:
        began = time.process_time()
        run()
        return time.process_time() - began

    return min(once() for _ in range(repeats))


def report(name: str, case: Case, folder: Path, repeats: int) -> None:
    runs = [lambda: load(folder, case.problem), case.parse]
    turns = [[best_time(run, 1) for run in runs] for _ in range(repeats)]
    ours, bare = map(min, zip(*turns, strict=True))
    tracemalloc.start()
    graph = load(folder, case.problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    size = f"{case.size} | {len(graph.states):,} | {len(graph.cost):,}"
    print(f"| {name} | {size} | {ours:.3f} | {peak / 1e6:.0f} | {bare:.3f} | {ours / bare:.2f} |")


def report_enumeration(path: Path, folder: Path, repeats: int) -> None:
    scenario = json.dumps(str(path.resolve()))
    problem = f'[model]\nnasim = {scenario}\ndetection = {DETECTION}\nremember = "all"'
    if load(folder, problem).transitions.shape != plain_enumeration(path)[2].shape:
        raise SystemExit("The two enumerations differ in size.")
    report(
        "NASim, all facts",
        Case(path.stem, problem, lambda: plain_enumeration(path)),
        folder,
        repeats,
    )


def default_scenario() -> Path:
    package = importlib.util.find_spec("nasim")
    if package is None or package.origin is None:
        raise SystemExit("Name a scenario file, or install the peers extra, which brings nasim.")
    return Path(package.origin).parent / "scenarios/benchmark/medium-multi-site.yaml"


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the import of large models.")
    parser.add_argument("scenario", nargs="?", type=Path, help="time only this NASim scenario")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--quick", action="store_true", help="small models, once")
    options = parser.parse_args()
    hosts, staff, repeats = (10, 30, 1) if options.quick else (HOSTS, STAFF, options.repeats)
    sources = [
        ("MulVAL", mulval, hosts),
        ("NASim", nasim, hosts),
        ("BloodHound", bloodhound, staff),
    ]

    print("| source | size | states | choices | seconds | peak MB | baseline seconds | ratio |")
    print("|---|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name, write, size in [] if options.scenario else sources:
            for scale in (1, 10):
                report(name, write(folder, size * scale), folder, repeats)
        small = options.quick or importlib.util.find_spec("nasim") is None
        scenario = options.scenario or (COMPANY if small else default_scenario())
        report_enumeration(scenario, folder, repeats)


if __name__ == "__main__":
    main()
