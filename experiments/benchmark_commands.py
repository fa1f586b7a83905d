"""Time whole commands beside `python -c "import jax, optax, equinox"`, and try huge models.

    python experiments/benchmark_commands.py [--quick] [--only start|size|pages] [COLLECTION...]

Prints Markdown. Needs a Unix system, for the peak memory of a child process.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from collections_generator import write_collection
from directories import directory

CONFIGS = Path(__file__).resolve().parents[1] / "configs"
IMPORTS = ["-c", "import jax, optax, equinox"]
REPEATS = 3
STAFF = 43_000
"""For a collection of 100,000 objects."""
MEASURES = """
sensors = ["alarm"]
targets.tier0 = 1.0
defense = {{ tripwires = {{ count = {count}, catch = 0.9 }}, fixes.count = {count} }}
objective = {{ decoy = 0, target = -1, discount = 1 }}
attackers = [{{ name = "blind" }}, {{ name = "aware", aware = true }}]
"""


def measure(arguments: list[str], cache: str | None = None) -> tuple[float, float]:
    """The seconds and peak gigabytes of one Python process."""
    caching = (
        {"JAX_COMPILATION_CACHE_DIR": cache} if cache else {"JAX_ENABLE_COMPILATION_CACHE": "0"}
    )
    began = time.perf_counter()
    command, environment = [sys.executable, *arguments], os.environ | caching
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(arguments)} failed.")
    return time.perf_counter() - began, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def write_directory(folder: str, objects: int, count: int) -> Path:
    """A problem with `count` tripwires and as many fixes, against two attacker types."""
    graph, file = directory(objects), Path(folder, f"directory_{objects}.toml")
    steps, names = graph.transitions.tocoo(), graph.states
    with file.with_suffix(".csv").open("w") as table:
        table.write("state,action,next_state,probability\n")
        for choice, state, chance in zip(steps.row, steps.col, steps.data, strict=True):
            action = graph.actions[int(graph.action_of_choice[choice])]
            source = names[int(graph.state_of_choice[choice])]
            table.write(f"{source},{action},{names[state]},{chance}\n")
    starts = [names[state] for label in graph.start for state in graph.states_under(label)]
    start = "".join(f"{name} = {1 / len(starts)}\n" for name in starts)
    model = f'model.transitions = "{file.stem}.csv"\n'
    file.write_text(f"{model}{MEASURES.format(count=count)}[start]\n{start}")
    return file


def start_up(folder: str, quick: bool) -> None:
    print(f"| `solve` | cache | seconds | times the imports |\n{'|---' * 4}|")
    hard = [CONFIGS / f"hard/{kind}_{n}.toml" for kind in ("grid", "layered") for n in (1, 2, 3)]
    files = [CONFIGS / "paper/grid10.toml", *hard, write_directory(folder, 700, 5)]
    cases = [(CONFIGS / "paper/grid6_a.toml", "--method irl", None)]
    cases += [(file, "", None) for file in files] + [
        (file, "", folder) for file in (hard[0], files[-1])
    ]
    for file, flags, cache in [(files[-1], "--help", None)] if quick else cases:
        arguments = ["-m", "decoyjax", "solve", str(file), "--json", *flags.split()]
        if cache:
            measure(arguments, cache)
        pairs = [
            (measure(arguments, cache)[0], measure(IMPORTS)[0])
            for _ in range(1 if quick else REPEATS)
        ]
        ours, imports = map(median, zip(*pairs, strict=True))
        cells = f"{file.stem} {flags}".strip(), "warm" if cache else "none", f"{ours:.1f}"
        print(f"| {' | '.join(cells)} | {ours / imports:.1f} |", flush=True)


def large_models(folder: str, quick: bool) -> None:
    print(f"\n| command | model | seconds | peak GB |\n{'|---' * 4}|")
    for command, side in [("evaluate", 1000), ("solve", 1000)]:
        side, file = 10 if quick else side, Path(folder, "grid.toml")

        def near_middle(*steps: tuple[int, int], side: int = side) -> list[str]:
            return [f"{side // 2 + down},{side // 2 + across}" for down, across in steps]

        # So few endings that an attack which strays diffuses over the whole grid: the hard case.
        start, target = near_middle((-4, -4), (4, 4))
        file.write_text(
            f'start = "{start}"\nsensors = {json.dumps(near_middle((0, 0), (2, -1), (-1, 3)))}\n'
            f'model.grid = {{ rows = {side}, cols = {side} }}\ntargets."{target}" = 1.0\n'
            f"defense.decoys = {json.dumps(near_middle((-3, 4), (4, -2)))}\ndefense.budget = 1.0"
        )
        seconds, peak = measure(["-m", "decoyjax", command, str(file), "--json"])
        print(
            f"| `{command}` | {side:,} x {side:,} grid | {seconds:.1f} | {peak:.2f} |", flush=True
        )
        if quick:
            return
    file = write_directory(folder, 50_000, 10)
    seconds, peak = measure(["-m", "decoyjax", "solve", str(file), "--json"])
    print(f"| `solve` | directory of 50,000 objects | {seconds:.1f} | {peak:.2f} |")


def to_a_page(folder: str, collections: list[Path]) -> None:
    """`inspect --starter`, and then `solve --out` on that starter."""
    print("\n| collection | command | cache | seconds | times the imports | peak GB |")
    print("|---" * 6 + "|")
    write_collection(large := Path(folder, "generated.zip"), STAFF)
    for number, collection in enumerate([*collections, large]):
        starter, cache = (str(Path(folder, f"{x}{number}.toml")) for x in ("starter", "cache"))
        solve = ["solve", starter, "--out", str(Path(folder, "out"))]
        runs: list[tuple[list[str], str | None]] = [
            (["inspect", str(collection), "--starter", starter], None),
            (solve, None),
        ]
        if collection != large:
            measure(["-m", "decoyjax", *runs.pop(0)[0]])
            measure(["-m", "decoyjax", *solve], cache)
            runs.append((solve, cache))
        for arguments, kept in runs:
            each = [
                (*measure(["-m", "decoyjax", *arguments], kept), measure(IMPORTS)[0])
                for _ in range(1 if collection == large else REPEATS)
            ]
            seconds, peak, imports = map(median, zip(*each, strict=True))
            what = f"{collection.stem} | `{arguments[0]}` | {'warm' if kept else 'none'}"
            print(f"| {what} | {seconds:.1f} | {seconds / imports:.1f} | {peak:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time whole commands.")
    parser.add_argument("--quick", action="store_true", help="one tiny case of each")
    parser.add_argument("--only", choices=["start", "size", "pages"])
    parser.add_argument("collections", nargs="*", type=Path, help="more to take to a page")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.only in (None, "start"):
            start_up(folder, options.quick)
        if options.only in (None, "size"):
            large_models(folder, options.quick)
        if options.only in (None, "pages") and not options.quick:
            to_a_page(folder, options.collections)


if __name__ == "__main__":
    main()
