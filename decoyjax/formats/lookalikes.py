"""A mistyped next_state in a table is a valid dead end, so it would change the result unseen."""

import difflib
import re
import unicodedata
from collections.abc import Collection
from itertools import islice
from pathlib import Path

import numpy as np

from decoyjax.formats import notices
from decoyjax.problem.graph import AttackGraph

log = notices.logger(__name__)

_MOST_ENDS, _MOST_NAMES = 20, 5_000
_ONE_SLIP = 0.83
"""The likeness of two names of six letters, if one letter is wrong or two have changed places."""


def report_lookalikes(graph: AttackGraph, path: Path) -> None:
    """Dead ends that differ from another state only in case, spacing, accents or quotes."""
    acting: list[int] = np.unique(graph.state_of_choice).tolist()
    seen = {_folded(graph.states[state]): state for state in acting}
    for state in _dead_ends(graph):
        if (other := seen.setdefault(_folded(graph.states[state]), state)) != state:
            _warn(path, graph.states[state], graph.states[other])
            return


def report_stray_ends(graph: AttackGraph, path: str, named: Collection[str]) -> None:
    """Dead ends that the problem has not `named`, and that are a letter away from another state."""
    ends = (graph.states[state] for state in _dead_ends(graph))
    strays = list(islice((name for name in ends if name not in named), _MOST_ENDS))
    names = {_folded(name): name for name in graph.states[:_MOST_NAMES]} if strays else {}
    series = {name: _series(name) for name in names.values()}
    for stray in strays:
        own, place = _folded(stray), _series(stray)
        rivals = [key for key, name in names.items() if key != own and series[name] == place]
        for close in difflib.get_close_matches(own, rivals, n=1, cutoff=_ONE_SLIP):
            _warn(path, stray, names[close])
            return


def _dead_ends(graph: AttackGraph) -> list[int]:
    return np.setdiff1d(np.arange(len(graph.states)), graph.state_of_choice).tolist()


def _folded(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.casefold())
    return re.sub(r"[\s\u0300-\u036f]", "", letters).strip(".*'\"")


def _series(name: str) -> list[str]:
    """The numbers and lone letters that tell host1 from host2, and decoy_a from decoy_b."""
    return re.findall(r"\d+|(?<![a-zA-Z])[a-zA-Z](?![a-zA-Z])|(?<=[a-z])[A-Z]$", name)


def _warn(path: Path | str, name: str, other: str) -> None:
    log.warning(
        f"{path}: {name!r} and {other!r} are two states. "
        "If they are meant to be one, spell them alike."
    )
