"""Time whole commands beside `python -c "import jax, optax, equinox"`, and try a huge grid.

    python experiments/benchmark_commands.py [--quick] [--only start|size]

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

PAPER = Path(__file__).resolve().parents[1] / "configs" / "paper"
IMPORTS = ["-c", "import jax, optax, equinox"]


def measure(arguments: list[str], cache: str | None = None) -> tuple[float, float]:
    """The seconds and peak gigabytes of one Python process."""
    caching = (
        {"JAX_COMPILATION_CACHE_DIR": cache} if cache else {"JAX_ENABLE_COMPILATION_CACHE": "0"}
    )
    began = time.perf_counter()
    command, environment = [sys.executable, *arguments], os.environ | caching
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(arguments)} failed.")
    return time.perf_counter() - began, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def start_up(folder: str, quick: bool) -> None:
    print(f"| command | cache | seconds | times the imports |\n{'|---' * 4}|")
    cases = [
        ("solve grid6_a.toml --method irl", None),
        ("solve grid10.toml --method irl", None),
        ("solve grid10.toml", None),
        ("solve grid10.toml", folder),
        ("--help", None),
    ]
    for command, cache in cases[-1:] if quick else cases:
        words = [str(PAPER / w) if w.endswith(".toml") else w for w in command.split()]
        arguments = ["-m", "decoyjax", *words]
        measure(arguments, cache)
        pairs = [
            (measure(arguments, cache)[0], measure(IMPORTS)[0]) for _ in range(1 if quick else 5)
        ]
        ours, imports = map(median, zip(*pairs, strict=True))
        print(
            f"| `{command}` | {'warm' if cache else 'none'} | {ours:.2f} | {ours / imports:.2f} |"
        )


def large_grids(folder: str, quick: bool) -> None:
    print(f"\n| command | grid | seconds | peak GB |\n{'|---' * 4}|")
    for command, side in [("evaluate", 316), ("evaluate", 1000), ("solve", 1000)]:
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
        seconds, peak = measure(["-m", "decoyjax", command, str(file)])
        print(f"| `{command}` | {side:,} x {side:,} | {seconds:.1f} | {peak:.2f} |", flush=True)
        if quick:
            return


def main() -> None:
    parser = argparse.ArgumentParser(description="Time whole commands.")
    parser.add_argument("--quick", action="store_true", help="one tiny case of each")
    parser.add_argument("--only", choices=["start", "size"])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.only != "size":
            start_up(folder, options.quick)
        if options.only != "start":
            large_grids(folder, options.quick)


if __name__ == "__main__":
    main()
