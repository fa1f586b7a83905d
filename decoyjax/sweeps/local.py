"""Run points on the devices of this machine."""

from collections.abc import Iterator, Sequence

import jax

from decoyjax.methods.designer import run_design
from decoyjax.sweeps.batching import run_in_step
from decoyjax.sweeps.points import Point, Record, failed, finished, versions
from decoyjax.sweeps.threads import Job, as_job


def run_here(points: Sequence[Point]) -> Iterator[dict[str, Record]]:
    """After each step, the records of the points that it ended, by digest."""
    # A certificate's time limit must not be spent on other points, so those run one by one.
    batches = [[point for point in points if not point.options.shared.certify]]
    batches += [[point] for point in points if point.options.shared.certify]
    for batch in batches:
        yield from map(dict, run_in_step(map(_job, batch)))


def _job(point: Point) -> Job[tuple[str, Record]]:
    try:
        job = as_job(lambda run: run_design(point.problem(), point.options, None, run))
        record = finished((yield from job))
    except Exception as error:
        record = failed(error)
    return point.digest, record | {"versions": versions(), "device": jax.devices()[0].device_kind}
