"""Greedy selection, for searches and for the order of a plan's steps alike."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from decoyjax.problem.allocation import Allocation

Score = Callable[[Sequence[Allocation]], list[Allocation]]
"""Returns them with their values."""


class Option(NamedTuple):
    added: Allocation
    price: float = 1.0
    hope: float = np.inf
    """The most that it is expected to gain for each unit of price."""


def greedy(
    starts: Sequence[Allocation],
    options: Callable[[dict[int, Allocation]], dict[int, list[Option]]],
    score: Score,
    *,
    rescore: Score = list,
    looks: int = 0,
    must_gain: bool = True,
) -> Iterator[list[Allocation]]:
    """Where each walk stands after each step, which takes the option that gains most for its price.

    The walks go in step, so that their solves share batches. With `looks`, about that many options
    are scored at a time, for as long as another could hope to beat them.
    """
    current, going = [*starts], range(len(starts))
    while going and (
        queues := {w: q for w, q in options({w: current[w] for w in going}).items() if q}
    ):
        found = _best_options(current, queues, score, looks)
        steps = zip(found, rescore([*found.values()]), strict=True)
        steps = {
            walk: one for walk, one in steps if one.value > current[walk].value or not must_gain
        }
        current, going = [steps.get(walk, one) for walk, one in enumerate(current)], [*steps]
        if steps:
            yield current


def gain(after: float, before: float) -> float:
    """-inf if the solve after failed."""
    return after - (before if before > -np.inf else 0)


def _best_options(
    current: list[Allocation], queues: dict[int, list[Option]], score: Score, looks: int
) -> dict[int, Allocation]:
    best: dict[int, tuple[float, Allocation]] = {}
    queues = {walk: sorted(queue, key=lambda x: -x.hope) for walk, queue in queues.items()}
    while any(queues.values()):
        count = max(looks // len(queues), 2) if looks else max(map(len, queues.values()))
        tried = [(walk, option) for walk, queue in queues.items() for option in queue[:count]]
        for (walk, option), one in zip(tried, score([x.added for _, x in tried]), strict=True):
            worth = gain(one.value, current[walk].value) / option.price
            if walk not in best or worth > best[walk][0]:
                best[walk] = (worth, one)
        queues = {
            w: [x for x in queue[count:] if x.hope > best[w][0]] for w, queue in queues.items()
        }
    return {walk: one for walk, (_, one) in best.items()}
