"""Advance many jobs in step, so that the calls which share a shape run together."""

from collections.abc import Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

from decoyjax.game.game import in_float64
from decoyjax.methods.jobs import Call, Job
from decoyjax.sweeps.devices import Layout, run_together, signature

T = TypeVar("T")


class _Group(NamedTuple):
    layout: Layout
    waiting: list[tuple[Job[Any], Call]]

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
            yield pool.resume(job, None)
        elif pool.groups:
            yield pool.run_fullest()
        else:
            return


class _Pool(Generic[T]):
    """The jobs under way, grouped by the signature of the call that each waits for."""

    def __init__(self) -> None:
        self.groups: dict[Any, _Group] = {}

    def has_room(self) -> bool:
        """Until a batch is full, or so many shapes wait that their models would crowd memory."""
        held = sum(len(group.waiting) for group in self.groups.values())
        return all(g.fill < 1 and held < 2 * g.layout.size for g in self.groups.values())

    @in_float64
    def resume(self, job: Job[T], answer: Any) -> list[T]:
        try:
            call = job.throw(answer) if isinstance(answer, Exception) else job.send(answer)
        except StopIteration as stop:
            return [stop.value]
        key = signature(call)
        if key not in self.groups:
            self.groups[key] = _Group(Layout.of(call), [])
        self.groups[key].waiting.append((job, call))
        return []

    @in_float64
    def run_fullest(self) -> list[T]:
        key = max(self.groups, key=lambda key: self.groups[key].fill)
        layout, waiting = self.groups.pop(key)
        if waiting[layout.size :]:
            self.groups[key] = _Group(layout, waiting[layout.size :])
        jobs, calls = zip(*waiting[: layout.size], strict=True)
        answers = zip(jobs, _answers(list(calls), layout), strict=True)
        return [value for job, answer in answers for value in self.resume(job, answer)]


def _answers(calls: list[Call], layout: Layout) -> list[Any]:
    """If a batch raises, its calls are tried alone, so that only the guilty get an exception."""
    try:
        return run_together(calls, layout)
    except Exception as error:
        if len(calls) == 1:
            return [error]
    return [_answers([call], layout)[0] for call in calls]
