"""Run points in this process."""

from collections.abc import Iterator, Sequence
from functools import partial

import jax

from decoyjax.game.compiling import on_accelerator
from decoyjax.game.effort import MOST_LANES
from decoyjax.methods.designer import run_design
from decoyjax.sweeps.batching import run_in_step
from decoyjax.sweeps.devices import Usage
from decoyjax.sweeps.points import Point, Record, failed, finished, versions
from decoyjax.sweeps.threads import as_job


def run_here(points: Sequence[Point], usage: Usage | None = None) -> Iterator[dict[str, Record]]:
    """After each step, the records of the points that it ended, by digest.

    On a CPU a point's own lanes fill the vector units, so the points take turns.
    """
    if not on_accelerator():
        yield from (dict([run_point(point)]) for point in points)
        return
    # A certificate's time limit must not be spent on other points, so those run one by one.
    batches = [[point for point in points if not point.options.shared.certify]]
    batches += [[point] for point in points if point.options.shared.certify]
    for batch in batches:
        yield from map(dict, run_in_step((as_job(partial(run_point, x)) for x in batch), usage))


def largest_batch() -> int:
    """The most points that this machine takes at once."""
    return MOST_LANES * jax.local_device_count() if on_accelerator() else 1


def run_point(point: Point) -> tuple[str, Record]:
    try:
        record = finished(run_design(point.problem(), point.options, swept=True))
    except Exception as error:
        record = failed(error)
    return point.digest, record | {"versions": versions(), "device": jax.devices()[0].device_kind}
