"""The ways in which an edge comes about, each as the set of changes that would end it.

This is a formula in disjunctive normal form. An edge lasts while any of its ways does.
"""

from collections import Counter
from collections.abc import Iterable

from decoyjax.formats.bloodhound.reasons import Change

Way = frozenset[Change]
Ways = frozenset[Way]

ALWAYS: Ways = frozenset([frozenset()])
MOST_WAYS = 256
"""In one product. Beyond this, the formula is made coarser, in the attacker's favour."""


def until(*changes: Change) -> Ways:
    """One way, which any of these ends."""
    return frozenset([frozenset(changes)])


def either(options: Iterable[Ways]) -> Ways:
    """A way that contains another adds nothing, since it cannot outlast it."""
    ways: Ways = frozenset().union(*options)
    if len(ways) < 2:
        return ways
    if frozenset() in ways:
        return ALWAYS
    if len(ways) > MOST_WAYS:
        return ways
    kept: list[Way] = []
    for way in sorted(ways, key=len):
        if not any(map(way.issuperset, kept)):
            kept.append(way)
    return frozenset(kept)


def both(one: Ways, other: Ways) -> Ways:
    if len(one) < len(other):
        one, other = other, one
    if other == ALWAYS:
        return one
    if len(one) * len(other) > MOST_WAYS:
        other = coarser(other, int(MOST_WAYS**0.5))
        one = coarser(one, MOST_WAYS // len(other))
    return either([frozenset(first | second for first in one for second in other)])


def coarser(ways: Ways, most: int) -> Ways:
    """Forget the changes that end the fewest ways. The edge can only last longer for it."""
    if len(ways) <= most:
        return ways
    uses, rare = Counter(change for way in ways for change in way), 1
    while len(ways) > most:
        ways = either([frozenset(frozenset(x for x in way if uses[x] > rare) for way in ways)])
        rare *= 2
    return ways
