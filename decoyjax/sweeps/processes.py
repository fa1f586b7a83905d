"""Run points in a process for each core.

XLA runs a small program fastest on one core of its own, and threads would share Python's lock.
The processes are started afresh, so a caller's script needs no guard against being imported.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from importlib.metadata import entry_points
from importlib.util import find_spec
from queue import Empty, SimpleQueue
from typing import IO, Any

from decoyjax.methods import METHODS
from decoyjax.sweeps.points import Point, Record, failed

_MOST_PROCESSES, _FEWEST_POINTS = 16, 4
"""Each process compiles for itself, which pays only from this many points on."""
_MEMORY, _BYTES_PER_TRANSITION = 2e9, 400
"""The working memory of all processes together, and what a design needs of it."""
_MAIN = f"import sys; sys.path[:] = {{path!r}}; from {__name__} import serve_points; serve_points()"


def cores_of_processes(points: Sequence[Point]) -> list[list[int]]:
    """The cores of each process. There are none where the points are better run in this one."""
    affinity = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))
    cores, chosen = sorted(affinity(0)), os.environ.get("JAX_NUM_CPU_DEVICES", "")
    largest = max(sum(graph.transitions.nnz for graph in point.graphs) for point in points)
    fitting = int(_MEMORY / _BYTES_PER_TRANSITION / max(largest, 1))
    usual = min(len(cores), _MOST_PROCESSES, fitting, len(points) // _FEWEST_POINTS)
    count = min(int(chosen), len(points)) if chosen.isdigit() else usual
    if count < 2 or not all(map(_portable, points)) or _may_accelerate():
        return []
    return [cores[number % len(cores) :: count] for number in range(count)]


def run_in_processes(
    points: Sequence[Point], cores: list[list[int]], start_jax: Callable[[], None] | None
) -> Iterator[dict[str, Record]]:
    """The record of each point by its digest, as it ends."""
    waiting, done = SimpleQueue[Point](), SimpleQueue[dict[str, Record]]()
    for point in points:
        waiting.put(point)
    workers = [_Worker(own, start_jax) for own in cores]
    try:
        for worker in workers:
            threading.Thread(target=worker.serve, args=(waiting, done), daemon=True).start()
        for _ in points:
            yield done.get()
    finally:
        for worker in workers:
            worker.stop()


class _Worker:
    def __init__(self, cores: list[int], start_jax: Callable[[], None] | None) -> None:
        self.settings, self.stopped, self.process = (cores, start_jax), False, None

    def serve(self, waiting: SimpleQueue[Point], done: SimpleQueue[dict[str, Record]]) -> None:
        with suppress(Empty):
            while not self.stopped:
                point = waiting.get_nowait()
                try:
                    done.put(self._run(point))
                except Exception as error:
                    self._end()
                    cause = RuntimeError(f"its process ended, perhaps out of memory ({error!r}).")
                    done.put({point.digest: failed(cause)})

    def stop(self) -> None:
        self.stopped = True
        self._end()

    def _run(self, point: Point) -> dict[str, Record]:
        if self.process is None:
            command = [sys.executable, "-c", _MAIN.format(path=[*map(str, sys.path)])]
            # Each has a core or two, so a pool of threads for linear algebra would only spin.
            environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
            self.process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
            )
            # One pickler remembers what it has sent, so each graph goes once.
            self.pipes: tuple[Any, Any] = (self.process.stdin, self.process.stdout)
            self.sender = pickle.Pickler(self.pipes[0])
            self.sender.dump(self.settings)
        self.sender.dump(point)
        self.pipes[0].flush()
        return pickle.load(self.pipes[1])

    def _end(self) -> None:
        process, self.process = self.process, None
        if process:
            with suppress(OSError), process:
                process.kill()


def serve_points() -> None:
    """The main function of a process, which ends as soon as the sweep does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers, requests = os.fdopen(os.dup(1), "wb"), SimpleQueue[Any]()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS prints there.
    threading.Thread(target=_receive, args=(sys.stdin.buffer, requests), daemon=True).start()
    cores, start_jax = requests.get()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, cores)
    if start_jax:
        start_jax()
    from decoyjax.sweeps.local import run_point

    with suppress(BrokenPipeError):  # The sweep was stopped while this point ran.
        while True:
            pickle.dump(dict([run_point(requests.get())]), answers)
            answers.flush()
    os._exit(0)


def _receive(pipe: IO[bytes], requests: SimpleQueue[Any]) -> None:
    receiver = pickle.Unpickler(pipe)
    try:
        while True:
            requests.put(receiver.load())
    finally:
        os._exit(0)


def _portable(point: Point) -> bool:
    """A user's own function or class may exist only in this process."""
    method, shared = point.options.method, point.options.shared
    own = (
        shared.objective
        or shared.attacker_model
        or hasattr(getattr(method, "optimizer", None), "update")
    )
    classes = (type(graph).__module__ for graph in point.graphs)
    return (
        not own
        and type(method) in METHODS.values()
        and all(x.startswith("decoyjax.") for x in classes)
    )


def _may_accelerate() -> bool:
    """JAX is slow to import, and is asked only if it has a plugin for some device."""
    plugins = entry_points(group="jax_plugins") or find_spec("jax_plugins") or find_spec("libtpu")
    if not (plugins or "jax" in sys.modules or "DECOYJAX_LAYOUT" in os.environ):
        return False
    from decoyjax.game.compiling import on_accelerator

    return on_accelerator()
