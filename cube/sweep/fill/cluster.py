"""The Dask cluster that a build runs on: given, reached by address, or started here."""

import contextlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from signal import SIGINT

import dask
import psutil
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.utils import silence_logging_cmgr

from cube.support.errors import InputError, notices

_CONNECT_SECONDS, _START_SECONDS = 10, 600
#: With a worker on every core, Dask's watch over itself takes its time from the trajectories.
QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


def reach(client: Client | str | None) -> contextlib.AbstractContextManager[Client | None]:
    """A client of our own where `client` is a scheduler's address, else `client` as it is."""
    if not isinstance(client, str):
        return contextlib.nullcontext(client)
    try:
        return Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {client}: {error}") from None


def connect(
    client: Client | None, workers: int | None
) -> contextlib.AbstractContextManager[Client]:
    """`client`, or the current client unless `workers` are asked for, or else a local cluster."""
    if client is None and workers is None:
        with contextlib.suppress(ValueError):
            client = Client.current()
    return contextlib.nullcontext(client) if client else _local_cluster(workers or CPU_COUNT)


@contextlib.contextmanager
def _local_cluster(workers: int) -> Iterator[Client]:
    """One single-threaded worker a core, with every port on loopback.

    Other users of the machine can reach loopback too. Only TLS keeps them from running code.
    """
    _start_resource_tracker()
    with _main_hidden(), dask.config.set(QUIET), contextlib.ExitStack() as stack:
        # The cluster lifts its own silence before it has closed its last connection.
        stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
        with _interrupts_held():
            cluster = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                memory_limit=0,
                host="127.0.0.1",
                security=True,
                scheduler_port=0,
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
            )
            stack.callback(_stop, cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
            cluster.scale(workers)
            client.wait_for_workers(workers, _START_SECONDS)
        notices.info(f"local workers: {workers}; their dashboard is at {cluster.dashboard_link}")
        yield client


def _stop(cluster: LocalCluster) -> None:
    """Asked politely, a worker would first finish its task, which can take minutes."""
    with _interrupts_held():
        for nanny in list(cluster.workers.values()):
            nanny.close_gracefully()
            if nanny.pid:
                with contextlib.suppress(psutil.Error):
                    psutil.Process(nanny.pid).kill()
        cluster.close()


def _start_resource_tracker() -> None:
    """Python's helper clears the locks of ended workers. It need not warn that it does so.

    It must start before Ctrl-C is held back, since starting it lifts that.
    """
    if os.name != "posix":
        return
    before = list(sys.warnoptions)
    sys.warnoptions.append("ignore:resource_tracker")
    try:
        resource_tracker.ensure_running()
    finally:
        sys.warnoptions[:] = before


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put Ctrl-C off until the end: Dask hangs if it is interrupted while it starts or stops.

    Threads started in here, and so the workers that they spawn, never see it at all.
    """
    in_main = threading.current_thread() is threading.main_thread()
    if not (hasattr(signal, "pthread_sigmask") and in_main and callable(signal.getsignal(SIGINT))):
        yield
        return
    pressed = []
    handler = signal.signal(SIGINT, lambda *_: pressed.append(True))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [SIGINT])
    try:
        yield
    finally:
        signal.signal(SIGINT, handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    if pressed:
        signal.raise_signal(SIGINT)


@contextlib.contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep workers from running the user's script again, so that it needs no `__main__` guard."""
    main = sys.modules["__main__"]
    before, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before
