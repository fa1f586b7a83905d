"""Drop whatever buys nothing, and make no fix wider than it needs to be."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from decoyjax.game.levers.effects import RemovingLever
from decoyjax.methods.selection.scorer import Scorer
from decoyjax.problem.allocation import Allocation, Selection
from decoyjax.problem.space import DefenseSpace

Values = Callable[[Sequence[Allocation]], np.ndarray]

_NARROWER_LOOKS = 4


def pruned(
    space: DefenseSpace,
    values: Values,
    one: Allocation,
    allowed_loss: float,
    first: int,
    needed: Selection = (),
) -> Allocation:
    """Without as many of its entries from `first` on as can go together. The `needed` stay."""
    enough = None
    while True:
        amounts = np.flatnonzero((one.vector(space) > space.lower)[: space.continuous])
        entries = (*amounts.tolist(), *sorted({*one.chosen} - {*needed}))
        if not (live := [entry for entry in entries if entry >= first]):
            return one
        enough = values([one])[0] - allowed_loss if enough is None else enough
        singly = values([*map(one.dropping, live)])
        idle = [live[n] for n in np.argsort(-singly, kind="stable")[: np.sum(singly >= enough)]]
        # Two measures may each cover for the other, so check the drops together.
        together = [one.dropping(*idle[: count + 1]) for count in range(len(idle))]
        if not idle or not (fine := np.flatnonzero(values(together) >= enough)).size:
            return one
        one = together[fine[-1]]


def narrowed(
    scorer: Scorer, values: Values, one: Allocation, allowed_loss: float, *, by_size: bool = False
) -> Allocation:
    """With one host's fix in place of a fix everywhere, where that serves as well.

    Those that stop the most traffic are tried, or `by_size` the widest, which takes no gradient.
    """
    space, enough = scorer.space, None
    for lever in scorer.evaluator.problem.levers:
        span = space.span(lever.key)
        chosen = [entry - span.start for entry in one.chosen if span.start <= entry < span.stop]
        if not (chosen and isinstance(lever, RemovingLever)):
            continue
        covers = sparse.csr_array(sparse.hstack(lever.covers) > 0, dtype=float)
        sizes, prices = covers.sum(axis=1), space.price[span]
        for wide in (wide for wide in chosen if sizes[wide] > sizes[sizes > 0].min(initial=np.inf)):
            inside = covers @ covers[[wide]].toarray()[0] == sizes
            inside &= (sizes > 0) & (sizes < sizes[wide]) & (prices <= prices[wide])
            entries = span.start + np.flatnonzero(inside & (space.lower[span] == 0))
            if not (entries := np.setdiff1d(entries, one.chosen)).size:
                continue
            enough = values([one])[0] - allowed_loss if enough is None else enough
            without = one.dropping(span.start + wide)
            merit = (
                sizes[entries - span.start] if by_size else next(scorer.gains([without]))[entries]
            )
            entries = entries[np.argsort(-merit)[:_NARROWER_LOOKS]]
            trials = [*map(without.adding, entries.tolist())]
            if (found := values(trials)).max() >= enough:
                one = trials[found.argmax()]
    return one
