"""Run points on the workers of a Dask cluster, which need none of the client's files."""

import asyncio
import math
import pickle
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from decoyjax.errors import InputError
from decoyjax.problem.graph import AttackGraph
from decoyjax.sweeps.points import Point, Record, failed, versions
from decoyjax.sweeps.workers import MEMORY_REMEDY, Workers, check_dask_versions

if TYPE_CHECKING:
    from distributed import Client, Future

_CONNECT_SECONDS = 10
_MUST_MATCH = ("decoyjax", "jax", "jaxlib")
_INSTALL = "Install the same decoyjax[cluster] for the scheduler and every worker."


@contextmanager
def connected(address: str) -> Iterator["Client"]:
    try:
        import dask.config
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs the cluster extra. Install decoyjax[cluster]."
        ) from None
    # Given no address, Dask would start a cluster of its own.
    if not address.strip():
        raise InputError("the scheduler's address is empty. Write it like tcp://HOST:8786.")
    # Large models go through the scheduler on purpose: see _Graphs.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        try:
            with ThreadPoolExecutor(1) as thread:  # A notebook's own thread has a running loop.
                thread.submit(asyncio.run, _greet(address)).result()
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except InputError:
            raise
        except Exception as error:
            cause = str(error) or f"no answer in {_CONNECT_SECONDS} seconds"
            raise InputError(
                f"cannot reach a scheduler at {address} ({cause}). Give the address that "
                "`dask scheduler` printed, like tcp://HOST:8786."
            ) from None
        with client:
            yield client


async def _greet(address: str) -> None:
    """A Client would hang on a port that accepts but never answers, and on a malformed address."""
    from distributed import Security, rpc

    secure = Security().get_connection_args("client")
    async with asyncio.timeout(_CONNECT_SECONDS), rpc(address, connection_args=secure) as peer:
        identity: Any = await peer.identity()
        if identity["type"] != "Scheduler":
            raise ValueError(f"a {identity['type']} answered")
        report: Any = await peer.versions()
    check_dask_versions("the scheduler", report)


def run_there(
    client: "Client", points: Sequence[Point], waiting: Callable[[], None]
) -> Iterator[dict[str, Record]]:
    """The records of each finished task by digest, and none for each second without one."""
    tasks = _Tasks(client)
    tasks.workers.check()
    # A worker with another Dask dies of its first task, so none is sent before one is checked.
    while not tasks.workers.checked:
        waiting()
        tasks.next_done()
    tasks.submit([], _batch_size)
    while (first := tasks.next_done()) is None:
        waiting()
    try:
        largest = first[0].result()
    except Exception as error:
        remedy = MEMORY_REMEDY if type(error).__name__ == "KilledWorker" else _INSTALL
        raise InputError(f"a worker cannot run decoyjax ({error}). {remedy}") from None
    workers: Any = client.nthreads()
    size = min(largest, math.ceil(len(points) / max(len(workers), 1)))
    graphs = _Graphs(client)

    def submit(chunk: Sequence[Point]) -> None:
        bare = pickle.dumps([replace(point, graphs=()) for point in chunk])
        models = [[graphs[graph] for graph in point.graphs] for point in chunk]
        tasks.submit(chunk, _run_chunk, bare, models, versions())

    for start in range(0, len(points), size):
        submit(points[start : start + size])
    while tasks.pending:
        if (done := tasks.next_done()) is None:
            yield {}
        elif done[0].status == "error" and len(done[1]) > 1:
            for point in done[1]:  # So that one point which kills its worker fails alone.
                submit([point])
        else:
            yield _records(*done)


class _Graphs(dict[AttackGraph, "Future"]):
    """Each graph is sent once, as a task. Scattered data would be lost with its worker."""

    def __init__(self, client: "Client") -> None:
        self.client = client

    def __missing__(self, graph: AttackGraph) -> "Future":
        self[graph] = self.client.submit(pickle.loads, pickle.dumps(graph), pure=False)
        return self[graph]


class _Tasks:
    """Futures in the order that they finish, watched in a way that notices a lost scheduler."""

    def __init__(self, client: "Client") -> None:
        self.client = client
        self.workers = Workers(client)
        self.pending: dict[Future, Sequence[Point]] = {}
        self.done: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def submit(self, points: Sequence[Point], function: Callable[..., Any], *args: Any) -> None:
        future = self.client.submit(function, *args, pure=False)
        self.pending[future] = points
        future.add_done_callback(self.done.put)

    def next_done(self) -> tuple["Future", Sequence[Point]] | None:
        try:
            future = self.done.get(timeout=1)
        except queue.Empty:
            future = None
        if self.client.status != "running" or (future and future.cancelled()):
            raise _lost()
        self.workers.check()
        if future and not future.done():  # Its worker died before the result was fetched.
            future.add_done_callback(self.done.put)
            return None
        return (future, self.pending.pop(future)) if future else None


def _records(future: "Future", points: Sequence[Point]) -> dict[str, Record]:
    try:
        return future.result()  # pyright: ignore[reportReturnType]
    except InputError:
        raise
    except Exception as error:
        if future.status != "error":
            raise _lost() from None
        return {point.digest: failed(error) for point in points}


def _lost() -> InputError:
    return InputError("lost the scheduler. Finished points are saved: run the sweep again.")


def _batch_size() -> int:
    from decoyjax.sweeps.local import largest_batch

    return largest_batch()


def _run_chunk(
    bare: bytes, models: list[list[AttackGraph]], wanted: dict[str, str]
) -> dict[str, Record]:
    from decoyjax.sweeps.local import run_here

    for name in _MUST_MATCH:
        if versions()[name] != wanted[name]:
            raise InputError(
                f"a worker has {name} {versions()[name]}, and this machine has {wanted[name]}. "
                "Results would depend on the worker, so install the same versions."
            )
    pairs = zip(pickle.loads(bare), models, strict=True)
    points = [replace(point, graphs=tuple(graphs)) for point, graphs in pairs]
    return {digest: record for step in run_here(points) for digest, record in step.items()}
