"""A draft as a problem file, with a comment on each choice."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from decoyjax.formats.bloodhound import DirectoryGraph
from decoyjax.formats.starter.draft import Draft
from decoyjax.formats.starter.rewards import DISCOUNT, Stakes, stakes_for

_CATCH = 0.9
_FEWEST, _MOST, _ONE_IN = 2, 5, 5
"""Of each kind of measure, a starter allows one in five of those on offer, within these limits."""
_MOST_UNGUARDED = 12
"""Fixing all but one flaw of an exposed target buys nothing, so up to this many are allowed."""
_OTHER_GOALS = 5
_MODEL_COMMENTS = {
    "detection": "the chance that a failed attempt is noticed, which ends the attack",
    "starts": '"all": those without a path count too, so that months can be compared',
    "remember": '"needed": only the facts that his plan needs; "all": every fact that he gains',
}
_ATTACKERS = """
[[attackers]]
name = "blind"  # does not know of the tripwires

[[attackers]]
name = "aware"  # knows them, and plans around them
aware = true

[objective]  # make a breach as unlikely as possible, however late it comes
target = -1.0
decoy = 0.0
discount = 1.0"""


def starter_text(draft: Draft, folder: Path, changes: int = 0) -> str:
    """A problem file to be saved in `folder`. The paths in the draft are the caller's.

    `changes` is how many of those to allow, if that is known.
    """
    stakes = stakes_for(draft.attacker)
    lines = [
        "# A first guess by `decoyjax inspect`. Check each choice against your own network.",
        *_top_lines(draft),
        *_model_lines(draft, folder),
        *_target_lines(draft, stakes),
        *_decoy_lines(draft, max(stakes.targets.values())),
        *_measure_lines(draft, changes),
        "\n[attacker]",
        f"temperature = {stakes.temperature}  # how far he strays from his best plan; 0 is never",
        "can_quit = true",
        _ATTACKERS,
    ]
    return "\n".join(lines) + "\n"


def _top_lines(draft: Draft) -> Iterator[str]:
    yield f"discount = {DISCOUNT}  # what each step leaves of a reward's worth to the attacker"
    if draft.found.start is not None:
        yield f"start = {_toml(draft.found.start)}"
    if draft.found.sensors:
        yield f"sensors = {_toml(draft.found.sensors)}  # he is caught there"


def _model_lines(draft: Draft, folder: Path) -> Iterator[str]:
    source = draft.settings.source
    given = draft.settings.model_dump(exclude_unset=True)
    paths = [_relative(path, folder) for path in draft.settings.bloodhound or [given[source]]]
    del given[source]
    given = {source: paths if len(paths) > 1 else paths[0], **given}
    if source == "prism" and "costs" in given:
        given["costs"] = [_relative(c, folder) if os.path.isfile(c) else c for c in given["costs"]]
    yield "\n[model]"
    for key, value in given.items():
        comment = f"  # {_MODEL_COMMENTS[key]}" if key in _MODEL_COMMENTS else ""
        yield f"{key} = {_toml(value)}{comment}"
    if source == "bloodhound" and not draft.settings.foothold:
        yield '# He starts at any enabled user. To name the accounts: foothold = ["NAME"]'
    if isinstance(graph := draft.graph, DirectoryGraph) and graph.blind_spots:
        yield "# A low figure is no all-clear, since these files have gaps:"
        yield from (f"#   {sentence}" for sentence in graph.blind_spots)


def _target_lines(draft: Draft, stakes: Stakes) -> Iterator[str]:
    yield "\n[targets]  # reaching one is a breach; the number is its worth to the attacker"
    yield from (f"{_toml(name)} = {reward}" for name, reward in stakes.targets.items())
    others = [name for name in draft.found.goals if name not in draft.targets]
    worth = max(stakes.targets.values())
    yield from (f"# {_toml(name)} = {worth}" for name in others[:_OTHER_GOALS])


def _decoy_lines(draft: Draft, reward: float) -> Iterator[str]:
    yield "\n[defense]"
    yield f"decoys = {_toml(draft.decoys)}  # honeypots; an attack ends when it reaches one"
    yield f"budget = {reward * max(len(draft.decoys), 1)}  # the sum of what they seem to be worth"
    yield f"max_reward = {reward}  # none looks better than the real thing"


def _measure_lines(draft: Draft, changes: int) -> Iterator[str]:
    places, fixes = draft.count_places(), draft.count_fixes()
    if places:
        yield '\n[defense.tripwires]  # honey accounts, canaries or alerts\nat = "all"'
        if draft.off_limits:
            yield f"exclude = {_toml(draft.off_limits)}"
        yield f"count = {_count(places)}\ncatch = {_CATCH}  # the chance that one catches him"
    if draft.graph.changes is not None:
        yield "\n[defense.fixes]  # rights, memberships and settings, each changed where it is set"
        why = "  # enough for most or all that changes can gain. With fewer, tripwires matter more"
        yield f'on = "changes"\ncount = {changes or _count(fixes) or _FEWEST}' + why * bool(changes)
    elif fixes or not places:
        yield "\n[defense.fixes]  # flaws to patch, or rights to revoke"
        steps = [{"action": draft.graph.readable(name)} for name in draft.graph.actions]
        yield f"on = {_toml('all' if fixes else steps)}"
        unguarded = draft.count_unguarded()
        needed = unguarded if unguarded <= _MOST_UNGUARDED else 0
        yield f"count = {max(_count(fixes or len(steps)), needed)}"


def _count(offered: int) -> int:
    return min(offered, _MOST, max(offered // _ONE_IN, _FEWEST))


def _relative(path: str, folder: Path) -> str:
    with suppress(ValueError):  # Windows has no relative path to another drive.
        return Path(os.path.relpath(os.path.realpath(path), os.path.realpath(folder))).as_posix()
    return Path(path).resolve().as_posix()


def _toml(value: Any) -> str:
    """JSON spells strings and numbers as TOML does."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
