"""Run points on the devices of this machine."""

from collections.abc import Iterator, Sequence

import jax

from decoyjax.methods.designer import design_job
from decoyjax.methods.jobs import Job
from decoyjax.sweeps.batching import run_in_step
from decoyjax.sweeps.points import Point, Record, failed, finished, versions


def run_here(points: Sequence[Point]) -> Iterator[dict[str, Record]]:
    """After each step, the records of the points that it ended, by digest."""
    # A certificate's time limit must not be spent on other points, so those run one by one.
    batches = [[point for point in points if not point.options.certify]]
    batches += [[point] for point in points if point.options.certify]
    for batch in batches:
        yield from map(dict, run_in_step(map(_job, batch)))


def _job(point: Point) -> Job[tuple[str, Record]]:
    try:
        record = finished((yield from design_job(point.problem(), point.options)))
    except Exception as error:
        record = failed(error)
    return point.digest, record | {"versions": versions(), "device": jax.devices()[0].device_kind}
