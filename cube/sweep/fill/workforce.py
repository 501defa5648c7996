"""The workers of a cluster as they come and go: which of them can work, and why none does."""

import time
from typing import Any

from distributed import Client

from cube.errors import InputError, WorkError, notices
from cube.sweep.fill.vetting import Findings, vet
from cube.sweep.store.lease import Lease

#: A worker that is being replaced is back within the first. After the second, a notice repeats.
QUIET_SECONDS, REPEAT_SECONDS = 3.0, 300.0


class Workforce:
    def __init__(self, client: Client, lease: Lease) -> None:
        self._client, self._lease = client, lease
        #: The workers that are there now.
        self.findings = Findings({}, {})
        self.threads = 0
        #: Whether an unfit worker has ever joined. The next one may be just as bad.
        self.tainted = False
        self._stalled, self._tell_at = "", 0.0

    def look(self, at_start: bool = False) -> list[dict[str, str]]:
        """Take stock. Returns the environments of the sound workers that are new."""
        try:
            workers = self._client.sync(self._client.scheduler.identity, n_workers=-1)["workers"]
        except Exception as error:
            raise WorkError(f"the Dask scheduler is gone ({error}); rerun to go on") from None
        sound = {key: each for key, each in self.findings.sound.items() if key in workers}
        faults = {key: each for key, each in self.findings.faults.items() if key in workers}
        strangers = [address for address in workers if address not in {*sound, *faults}]
        new = vet(self._client, self._lease, strangers) if strangers else Findings({}, {})
        if new.faults and at_start:
            raise InputError(new.complaint())
        if new.faults:
            notices.warning(f"{new.complaint()}; it gets no more work")
            self.tainted = True
        self.findings = Findings(sound | new.sound, faults | new.faults)
        self.threads = sum(workers[address]["nthreads"] for address in self.findings.sound)
        self._explain(self._obstacle(workers), at_start)
        return list(new.sound.values())

    def _obstacle(self, workers: dict[str, Any]) -> str:
        """Why nothing can be computed, if that is so."""
        states = [workers[address]["status"] for address in self.findings.sound]
        if "running" in states:
            return ""
        if "paused" in states:
            return (
                "every worker is paused, which Dask does when their memory runs short; waiting for "
                "one to go on. Give them a higher memory limit"
            )
        if self.findings.faults:
            return f"waiting for a worker that is fit: {self.findings.complaint()}"
        return "waiting for workers to join the cluster, which has none"

    def _explain(self, obstacle: str, at_start: bool) -> None:
        now = time.monotonic()
        if obstacle != self._stalled:
            self._stalled, self._tell_at = obstacle, now + QUIET_SECONDS * (not at_start)
        if obstacle and now >= self._tell_at:
            notices.warning(obstacle)
            self._tell_at = now + REPEAT_SECONDS
