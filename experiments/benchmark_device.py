"""Run the benchmarks on whatever device JAX finds, and write their tables to one file.

python experiments/benchmark_device.py [--out benchmarks.md] [--quick]
"""

import argparse
import platform
import subprocess
import sys
from pathlib import Path

from timing import cores

PARTS = {
    "Solvers": "benchmark_solvers.py",
    "Textbook models": "benchmark_textbook.py",
    "Successors and average reward": "benchmark_models.py",
    "Designs": "benchmark_design.py",
    "Sweeps": "benchmark_sweep.py",
}
DEVICES = """
import jax
from importlib.metadata import version
kinds = ", ".join(device.device_kind for device in jax.local_devices())
print(f"decoyjax {version('decoyjax')} and JAX {jax.__version__}, on: {kinds}.")
"""


def output_of(*arguments: str) -> tuple[str, bool]:
    """Each part has a process of its own, since JAX keeps a GPU's memory until it exits."""
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    failure = f"\nThis part failed:\n\n```text\n{done.stderr[-2000:]}\n```\n"
    return done.stdout + failure * bool(done.returncode), not done.returncode


def main() -> None:
    parser = argparse.ArgumentParser(description="Write this device's benchmarks to a file.")
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks.md"))
    parser.add_argument("--quick", action="store_true", help="one tiny solve")
    options = parser.parse_args()
    options.out.parent.mkdir(parents=True, exist_ok=True)
    host = f"The host is {platform.system()} on {platform.machine()}, with {cores()} cores."
    text, whole = f"# Benchmarks\n\n{output_of('-c', DEVICES)[0]}{host}\n", True
    for title, script in [*PARTS.items()][: 1 if options.quick else None]:
        print(f"{title}...", flush=True)
        tables, ran = output_of(str(Path(__file__).with_name(script)), *["--quick"] * options.quick)
        text, whole = f"{text}\n## {title}\n\n{tables}", whole and ran
        options.out.write_text(text, encoding="utf-8")
    print(f"Wrote {options.out}.")
    if not whole:
        sys.exit("A part failed. The file says which.")


if __name__ == "__main__":
    main()
