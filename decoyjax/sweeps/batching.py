"""Advance many jobs in step, so that the lanes of their calls fill an accelerator's batches."""

from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, Generic, TypeVar

import jax

from decoyjax.game.batches import Call, count_of, join, pick
from decoyjax.game.compiling import form_of
from decoyjax.game.precision import in_float64
from decoyjax.sweeps.devices import Device, Model, Usage
from decoyjax.sweeps.threads import Job

T = TypeVar("T")


@dataclass(eq=False)
class _Request:
    job: Job[Any]
    call: Call
    model: Model
    answers: list[Any] = field(default_factory=list)


class _Group:
    """The lanes that wait for one program."""

    def __init__(self, call: Call, usage: Usage) -> None:
        self.devices = [Device(device, call, usage) for device in jax.local_devices()]
        self.width = self.devices[0].width
        self.lanes: deque[tuple[_Request, int]] = deque()

    def run(self) -> list[_Request]:
        """One batch on each device. Returns the requests that have all their answers."""
        coming = [*{request: request.model for request, _ in self.lanes}.values()]
        batches = [self._take() for _ in self.devices]
        parts = [x for batch in batches for x in batch]
        try:
            started = [
                _start(x, y, coming) for x, y in zip(self.devices, batches, strict=True) if y
            ]
            found = [device.finish(x) for device, x in zip(self.devices, started, strict=False)]
            answers = [y for x in zip(batches, found, strict=False) for y in _split(*x)]
        except Exception:
            # Each is tried alone, so that only the guilty get an exception.
            answers = [self._alone(part) for part in parts]
        for (request, _), answer in zip(parts, answers, strict=True):
            request.answers.append(answer)
        return [request for request, span in parts if span.stop == count_of(request.call.lanes)]

    def urgency(self) -> tuple[bool, int]:
        """A full batch goes first. Failing that, the few jobs that lag catch up with the rest."""
        full = len(self.lanes) >= self.width * len(self.devices)
        return full, 0 if full else -len({request for request, _ in self.lanes})

    def _take(self) -> list[tuple[_Request, slice]]:
        lanes = [self.lanes.popleft() for _ in range(min(self.width, len(self.lanes)))]
        runs = ([*run] for _, run in groupby(lanes, lambda lane: lane[0]))
        return [(run[0][0], slice(run[0][1], run[-1][1] + 1)) for run in runs]

    def _alone(self, part: tuple[_Request, slice]) -> Any:
        try:
            return next(_split([part], self.devices[0].finish(_start(self.devices[0], [part], []))))
        except Exception as error:
            return error


def _start(device: Device, batch: list[tuple[_Request, slice]], coming: list[Model]) -> Any:
    models = [request.model for request, span in batch for _ in range(span.start, span.stop)]
    return device.start(models, join([pick(x.call.lanes, span) for x, span in batch]), coming)


def _split(batch: list[tuple[_Request, slice]], answers: Any) -> Iterator[Any]:
    first = 0
    for _, span in batch:
        yield pick(answers, slice(first, first := first + span.stop - span.start))


def run_in_step(jobs: Iterable[Job[T]], usage: Usage | None = None) -> Iterator[list[T]]:
    """After each step, the values of the jobs that it ended, which may be none.

    Jobs start only when there is room for them. An error in a call is raised inside its job.
    """
    pool, jobs = _Pool[T](usage or Usage()), iter(jobs)
    while True:
        job = next(jobs, None) if pool.has_room() else None
        if job is not None:
            pool.running += 1
            yield pool.advance(job)
        elif pool.running:
            yield pool.run_next()
        else:
            return


class _Pool(Generic[T]):
    """The jobs under way, grouped by the program that each waits for."""

    def __init__(self, usage: Usage) -> None:
        self.groups: dict[Hashable, _Group] = {}
        self.usage, self.running = usage, 0

    def has_room(self) -> bool:
        """For as many jobs as a batch has lanes, since a call may have only one."""
        return all(self.running < x.width * len(x.devices) for x in self.groups.values())

    @in_float64
    def advance(self, job: Job[T], answer: Any = None, last: _Request | None = None) -> list[T]:
        """To its next call, or else to its value."""
        try:
            call = job.throw(answer) if isinstance(answer, Exception) else job.send(answer)
        except StopIteration as stop:
            self.running -= 1
            return [stop.value]
        model = last.model if last and last.call.shared is call.shared else Model.of(call.shared)
        key = (
            call.kernel,
            call.optimisation,
            call.most_lanes,
            model.form,
            form_of(pick(call.lanes, 0)),
        )
        if key not in self.groups:
            self.groups[key] = _Group(call, self.usage)
        request = _Request(job, call, model)
        self.groups[key].lanes.extend((request, lane) for lane in range(count_of(call.lanes)))
        return []

    @in_float64
    def run_next(self) -> list[T]:
        ended = []
        for request in max(self.groups.values(), key=_Group.urgency).run():
            errors = [answer for answer in request.answers if isinstance(answer, Exception)]
            ended += self.advance(
                request.job, errors[0] if errors else join(request.answers), request
            )
        # A program that no job waits for gives up the memory of its models.
        self.groups = {key: group for key, group in self.groups.items() if group.lanes}
        return ended
