"""Results and defenses as JSON."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from decoyjax.errors import InputError, located
from decoyjax.formats.text import read_text
from decoyjax.game.levers import Defense
from decoyjax.problem.earlier import ids_in
from decoyjax.problem.problem import Problem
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
    return Defense.from_dict(load_stored(Path(path)))


def load_stored(path: Path) -> dict[str, Any]:
    """A defense or a whole result, as plain data."""
    text = read_text(path)
    with located(path):
        try:
            Defense.from_dict(data := json.loads(text, object_pairs_hook=_without_repeats))
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"this is not valid JSON ({error}). A defense looks like "
                '{"decoys": {"label": 1.5}, "costs": {}}.'
            ) from None
    return data


def result_json(problem: Problem, result: Result, interval: Any = None, since: Any = None) -> str:
    """`interval` and `since` are those of a Plan."""
    parts = {"breach_interval": interval, "since": since}
    more = {key: part._asdict() for key, part in parts.items() if part}
    if ids := ids_in(problem, result.defense):
        more["object_ids"] = ids
    return json.dumps(result.to_dict() | more, indent=1, allow_nan=False) + "\n"


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise InputError(f"the key {key!r} stands twice. Remove one.")
    return dict(pairs)
