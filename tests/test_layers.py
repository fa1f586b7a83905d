import re
from pathlib import Path

import decoyjax

LAYERS = [
    "errors",
    "schema",
    "files",
    "mdp",
    "problem",
    "game",
    "methods",
    "formats",
    "report",
    "sweeps",
    "cli",
]


def test_imports_point_one_way():
    package = Path(decoyjax.__file__).parent
    for rank, layer in enumerate(LAYERS):
        for file in [*package.glob(f"{layer}.py"), *package.glob(f"{layer}/**/*.py")]:
            imported = set(
                re.findall(
                    r"(?:from|import) decoyjax\.(\w+)",
                    file.read_text().replace("game.levers", "problem"),
                )
            )
            assert imported <= set(LAYERS[: rank + 1]), file
