"""Turn the summits that a search reached into the one defense to return."""

import numpy as np

from decoyjax.game.evaluation import assess
from decoyjax.game.levers import Plan
from decoyjax.methods.certificate import Certificate
from decoyjax.methods.gradient import Pool, polish
from decoyjax.methods.jobs import Job, pick, stack
from decoyjax.methods.search import Search
from decoyjax.methods.thrift import without_waste

_SHORTLIST = 8


class Finisher:
    """Holds a defense as it is. That suits the paper's method, whose answer is its own."""

    def __init__(self, search: Search, plan: Plan) -> None:
        self.search, self.plan = search, search.game.levers.feasible(plan)
        self._value: float | None = None

    @property
    def value(self) -> float:
        if self._value is None:
            self._value = assess(self.search.game, self.plan).defender_value
        return self._value

    def learn(self, certificate: Certificate) -> Job[None]:
        yield from ()

    def finish(self) -> tuple[Plan, float | None]:
        """The defense and its margin."""
        return self.plan, None


class _Soft(Finisher):
    def learn(self, certificate: Certificate) -> Job[None]:
        search = self.search
        if certificate.best is None or certificate.best_value <= self.value + certificate.gap / 200:
            return
        polished = yield from polish(search, stack([certificate.best]))
        # A rational type was climbed as a nearly rational one, so the corner itself may be better.
        for plan in [(yield from _thriftiest(search, polished)), certificate.best]:
            other = Finisher(search, plan)
            if other.value > self.value + certificate.gap / 200:
                self.plan, self._value = other.plan, other.value


class _Rational(Finisher):
    def __init__(self, search: Search, plans: list[Plan]) -> None:
        # Loaded here because it needs scipy.optimize, which is slow to import.
        from decoyjax.methods.rational import RationalSearch

        super().__init__(search, plans[0])
        self.exact = RationalSearch(search, [self.plan, *plans[1:]])

    @property
    def value(self) -> float:
        return self.exact.best.value

    def learn(self, certificate: Certificate) -> Job[None]:
        found = [] if certificate.best is None else [certificate.best]
        self.exact.explore(found + certificate.suspects(4))
        yield from ()

    def finish(self) -> tuple[Plan, float | None]:
        best = self.exact.finish()
        return best.plan, best.margin if np.isfinite(best.margin) else None


def finisher_for(search: Search, pool: Pool) -> Job[Finisher]:
    rational = [view.rational for view in search.game.views]
    if not any(rational):
        return _Soft(search, (yield from _thriftiest(search, pool)))
    count = _SHORTLIST if search.cost < 0.1 else 1
    if all(rational):
        return _Rational(search, _distinct(pool, 4 * count))
    shortlist = pool.best(count)
    values = [Finisher(search, Plan(*plan)).value for plan in zip(*shortlist.plans, strict=True)]
    return _Soft(search, (yield from _thriftiest(search, pick(shortlist, [np.argmax(values)]))))


def _thriftiest(search: Search, pool: Pool) -> Job[Plan]:
    best = pick(pool.best(1), 0)
    return (yield from without_waste(search, best.plans, float(best.values)))


def _distinct(pool: Pool, count: int) -> list[Plan]:
    """The best plans that differ. Equal values stay, since their margins may not be equal."""
    plans = (pick(pool.plans, i) for i in np.argsort(-pool.values, kind="stable"))
    rough = 100 / max(np.abs(pool.plans.amounts).max(), 1e-300)
    unique: dict[bytes, Plan] = {}
    for plan in plans:
        unique.setdefault(np.round(plan.amounts * rough).tobytes() + plan.placed.tobytes(), plan)
    return list(unique.values())[:count]
