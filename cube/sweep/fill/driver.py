"""Feed tasks to a Dask cluster, a bounded number at a time, and index what comes back."""

import contextlib
import queue
import time
from collections.abc import Callable, Iterator
from typing import Any

from distributed import Client, Future, KilledWorker

from cube.dynamics.labels import FAILED
from cube.errors import CubeError, InputError, WorkError, notices
from cube.sweep.fill.schedule import Tally, Task
from cube.sweep.fill.tasks import WorkerSetup, run_task
from cube.sweep.fill.vetting import Findings, vet
from cube.sweep.store import index
from cube.sweep.store.growth import record_provenance
from cube.sweep.store.lease import Lease
from cube.sweep.store.store import Chunk, CubeStore

#: How often the index is written and the cluster's size is looked at, at the most.
_TICK_SECONDS = 1.0


class Driver:
    """No chunk is ever in two unfinished tasks, and only the driver writes the index."""

    def __init__(
        self,
        client: Client,
        store: CubeStore,
        lease: Lease,
        setup: WorkerSetup,
        tally: Tally,
        progress: Callable[[Tally], None],
    ) -> None:
        self._client, self._store, self._lease, self._setup = client, store, lease, setup
        self._tally, self._progress = tally, progress
        self._flying: dict[Future, Task] = {}
        self._landed: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._busy: set[Chunk] = set()
        self._waiting: list[Task] = []
        self._unwritten: list[index.IndexEntries] = []
        self._submitted = self._room = 0
        self._sound: set[str] = set()
        self._faulty: dict[str, str] = {}
        self._present: set[str] = set()
        self._suspect: set[Future] = set()
        self._look_at_workers(at_start=True)

    def run(self, tasks: Iterator[Task]) -> None:
        due = time.monotonic() + _TICK_SECONDS
        try:
            while self._submit(tasks):
                self._collect()
                if (now := time.monotonic()) >= due:
                    self._flush()
                    self._look_at_workers()
                    # A slow store must not leave the driver writing most of the time.
                    due = now + max(_TICK_SECONDS, 5 * (time.monotonic() - now))
        except BaseException:
            with contextlib.suppress(Exception):
                self._flush()
            for future in self._flying:
                future.release()
            raise
        self._flush()

    def _submit(self, tasks: Iterator[Task]) -> bool:
        """Fill the room, putting off tasks that share a chunk with one in flight."""
        earlier, self._waiting = self._waiting, []
        for task in earlier:
            self._offer(task)
        while len(self._flying) < self._room and len(self._waiting) < 4 * self._room:
            if (new := next(tasks, None)) is None:
                break
            self._offer(new)
        return bool(self._flying)

    def _offer(self, task: Task) -> None:
        chunks = task.chunks()
        if len(self._flying) >= self._room or chunks & self._busy:
            self._waiting.append(task)
            return
        self._submitted += 1
        options: dict[str, Any] = {"priority": -self._submitted}
        if self._faulty:
            options |= {"workers": sorted(self._sound), "allow_other_workers": True}
        key = f"trajectories-{self._lease.token}-{self._submitted}"
        future = self._client.submit(run_task, self._lease, self._setup, task, key=key, **options)
        self._flying[future] = task
        self._busy |= chunks
        future.add_done_callback(self._landed.put)

    def _collect(self) -> None:
        try:
            landed = [self._landed.get(timeout=_TICK_SECONDS / 4)]
        except queue.Empty:
            return
        landed += [self._landed.get() for _ in range(self._landed.qsize())]
        results = {}
        with contextlib.suppress(Exception):  # Then each is asked for its own outcome below.
            results = dict(zip(landed, self._client.gather(landed), strict=True))
        for future in landed:
            task = self._flying[future]
            result = results.get(future) or self._outcome(future, task)
            del self._flying[future]
            future.release()
            self._busy -= task.chunks()
            if result is None:
                self._waiting.insert(0, task)
                continue
            self._unwritten.append(result)
            self._tally.finished += len(task.places)
            self._tally.simulated += result.simulated
            self._tally.failed += len(result.causes)
        self._progress(self._tally)

    def _outcome(self, future: Future, task: Task) -> index.IndexEntries | None:
        """The task's result, or None if it should go to another worker."""
        try:
            result: index.IndexEntries = future.result()
        except KilledWorker:
            return index.blank(self._store, task.places, FAILED, "each worker that tried it died")
        except Exception as error:
            self._lease.check()
            self._look_at_workers()
            # Tasks sent before a faulty worker was found may have gone to it. Later ones have not.
            if self._faulty and self._sound and future in self._suspect:
                return None
            if self._faulty:
                raise WorkError(Findings({}, self._faulty).complaint()) from None
            if isinstance(error, CubeError | OSError):
                raise
            raise WorkError(f"a task failed on the cluster: {error!r}") from error
        return result

    def _look_at_workers(self, at_start: bool = False) -> None:
        try:
            threads = self._client.nthreads()
        except Exception as error:
            raise WorkError(f"the Dask scheduler is gone ({error}); rerun to go on") from None
        # Enough to keep each thread fed, and to make an adaptive cluster grow.
        self._room = 2 * sum(threads.values()) + 2
        if at_start and not threads:
            notices.info("waiting for workers to join the cluster")
        if set(threads) == self._present:
            return
        findings = vet(self._client, self._lease)
        if findings.faults and at_start:
            raise InputError(findings.complaint())
        if findings.faults.keys() - self._faulty.keys():
            notices.warning(f"{findings.complaint()}; it gets no more work")
            self._suspect = set(self._flying)
        self._present, self._sound, self._faulty = (
            set(threads),
            set(findings.sound),
            findings.faults,
        )
        records = [{"solver": self._setup.solver, **each} for each in findings.sound.values()]
        self._lease.check()
        record_provenance(self._store, self._store.network, records)

    def _flush(self) -> None:
        if self._unwritten:
            self._lease.check()
            index.record(self._store, self._unwritten)
            self._unwritten = []
