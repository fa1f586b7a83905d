"""Results and defenses as JSON."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from decoyjax.errors import InputError, located
from decoyjax.formats.text import read_text
from decoyjax.game.levers import Defense
from decoyjax.problem.records import Result


def load_defense(path: str | Path) -> Defense:
    """Read a defense from a JSON file.

    Args:
        path: A file that holds a defense, or a whole result such as `result.json`.

    Returns:
        The defense. Its names are checked only when it is used with a problem.

    Raises:
        InputError: If the file cannot be read, or holds something else.
    """
    text = read_text(Path(path))
    with located(path):
        try:
            return Defense.from_dict(json.loads(text, object_pairs_hook=_without_repeats))
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"this is not valid JSON ({error}). A defense looks like "
                '{"decoys": {"label": 1.5}, "costs": {}}.'
            ) from None


def result_json(result: Result, interval: Any = None) -> str:
    """`interval` is that of a Plan."""
    more = {"breach_interval": interval._asdict()} if interval else {}
    return json.dumps(result.to_dict() | more, indent=1, allow_nan=False) + "\n"


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise InputError(f"the key {key!r} stands twice. Remove one.")
    return dict(pairs)
