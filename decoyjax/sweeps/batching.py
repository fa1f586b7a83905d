"""Advance many jobs in step, so that the calls which share a shape run together."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

from decoyjax.game.batches import Call
from decoyjax.game.compiling import form_of
from decoyjax.game.precision import in_float64
from decoyjax.sweeps.devices import Devices, Layout
from decoyjax.sweeps.threads import Job

T = TypeVar("T")


class _Waiting(NamedTuple):
    job: Job[Any]
    call: Call
    form: Hashable
    """Of `call.shared`, which a job passes again and again."""


class _Group(NamedTuple):
    layout: Layout
    waiting: list[_Waiting]

    @property
    def fill(self) -> float:
        return len(self.waiting) / self.layout.size


def run_in_step(jobs: Iterable[Job[T]]) -> Iterator[list[T]]:
    """After each step, the values of the jobs that it ended, which may be none.

    Jobs start only when there is room for them. An error in a call is raised inside its job.
    """
    pool, jobs = _Pool[T](), iter(jobs)
    while True:
        job = next(jobs, None) if pool.has_room() else None
        if job is not None:
            yield pool.advance(job)
        elif pool.groups:
            yield pool.run_fullest()
        else:
            return


class _Pool(Generic[T]):
    """The jobs under way, grouped by the program that each waits for."""

    def __init__(self) -> None:
        self.groups: dict[Hashable, _Group] = {}
        self.devices = Devices()

    def has_room(self) -> bool:
        """Until a batch is full, or so many shapes wait that their models would crowd memory."""
        held = sum(len(group.waiting) for group in self.groups.values())
        return all(g.fill < 1 and held < 2 * g.layout.size for g in self.groups.values())

    @in_float64
    def advance(self, job: Job[T], answer: Any = None, last: _Waiting | None = None) -> list[T]:
        """To its next call, or else to its value."""
        try:
            call = job.throw(answer) if isinstance(answer, Exception) else job.send(answer)
        except StopIteration as stop:
            return [stop.value]
        form = last.form if last and last.call.shared is call.shared else form_of(call.shared)
        key = (call.kernel, call.optimisation, call.most_lanes, form, form_of(call.lanes))
        group = self.groups.get(key) or self.groups.setdefault(key, _Group(Layout.of(call), []))
        group.waiting.append(_Waiting(job, call, form))
        return []

    @in_float64
    def run_fullest(self) -> list[T]:
        key, (layout, waiting) = max(self.groups.items(), key=lambda item: item[1].fill)
        batch = waiting[: layout.size]
        del waiting[: layout.size]
        if not waiting:
            del self.groups[key]
        answers = zip(batch, self._answers([one.call for one in batch], layout), strict=True)
        return [value for one, answer in answers for value in self.advance(one.job, answer, one)]

    def _answers(self, calls: list[Call], layout: Layout) -> list[Any]:
        """If a batch raises, each call is tried alone, so that only the guilty get an exception."""
        try:
            return self.devices.run(calls, layout)
        except Exception as error:
            if len(calls) == 1:
                return [error]
        return [self._answers([call], layout)[0] for call in calls]
