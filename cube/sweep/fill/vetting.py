"""Ask workers whether they can do the work, and what they would do it with."""

import contextlib
import platform
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from cube._version import __version__
from cube.sweep.store.lease import Lease

if TYPE_CHECKING:
    from distributed import Client


def environment() -> dict[str, str]:
    """What decides a result's last bits, besides the solver."""
    cpu = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, KeyError, ValueError):
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        info = {key.strip(): value.strip() for key, value in (line.split(":", 1) for line in first)}
        cpu = f"{info['model name']} (family {info['cpu family']}, model {info['model']})"
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "zarr")}
    return {"cpu": cpu, "physarum-cube": __version__, **libraries}


class Findings(NamedTuple):
    #: By address: the environment of each sound worker, and what is wrong with each other one.
    sound: dict[str, dict[str, str]]
    faults: dict[str, str]

    def complaint(self) -> str:
        named = [f"worker {address} {fault}" for address, fault in list(self.faults.items())[:5]]
        return "; ".join(named) + (f"; and {len(self.faults) - 5} more" * (len(self.faults) > 5))


def vet(client: "Client", lease: Lease, workers: list[str]) -> Findings:
    # A local function travels by value, so it also runs where the package is missing.
    def examine(version: str, url: str, key: str, token: str) -> Any:
        try:
            from cube._version import __version__ as found

            if found != version:
                return f"has physarum-cube {found}, not {version}"
            from cube.sweep.fill.vetting import environment as describe
            from cube.sweep.store.location import Location
        except ImportError as error:
            return f"lacks physarum-cube {version} ({error})"
        try:
            if token.encode() not in (Location(url).read(key) or b""):
                return f"cannot see the store {url}; use a shared folder or an object store"
        except Exception as error:
            return f"cannot see the store {url} ({error})"
        return describe()

    question = __version__, lease.location.url, lease.key, lease.token
    answers = {}
    # A worker that leaves meanwhile is no fault.
    with contextlib.suppress(KeyError, OSError):
        answers = client.run(examine, *question, workers=workers, on_error="ignore")
    return Findings(
        {address: answer for address, answer in answers.items() if isinstance(answer, dict)},
        {address: answer for address, answer in answers.items() if isinstance(answer, str)},
    )
