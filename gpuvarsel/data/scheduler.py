"""A Dask cluster: reaching its scheduler, and checking that it can do our work."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from gpuvarsel import __version__
from gpuvarsel.errors import InputError

#: Seconds to wait for a scheduler's answer, and then for its first worker.
SCHEDULER_SECONDS, WORKER_SECONDS = 5, 20


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Make the cluster at this address the active one. None changes nothing."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install it with: pip install 'gpuvarsel[dask]'"
        ) from None
    # Its failures reach the user as one error, without the log's tracebacks.
    logs = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [log.level for log in logs]
    for log in logs:
        log.setLevel(logging.CRITICAL)
    try:
        with _client(Client, address) as client:
            try:
                client.wait_for_workers(1, timeout=WORKER_SECONDS)
            except TimeoutError:
                raise InputError(
                    f"The scheduler at {address} has had no worker for {WORKER_SECONDS} seconds. "
                    f"Start one with: dask worker {address}"
                ) from None
            check(client)
            yield
    finally:
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)


def _client(kind: Any, address: str) -> Any:
    try:
        return kind(address, timeout=SCHEDULER_SECONDS)
    except Exception as error:
        cause = error.__cause__ or error
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({type(cause).__name__}: {cause}). Check "
            "that it is running, and give the address that it printed, such as tcp://HOST:8786."
        ) from None


def active_client() -> Any:
    """Return the active ``distributed.Client``, or None if Dask works on local threads."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return client if isinstance(client, sys.modules["distributed"].Client) else None


def check(client: Any) -> None:
    """Refuse a cluster on which a worker, or the scheduler, lacks this version of the package."""
    probe = _version_probe()
    found = {f"The worker {name}": each for name, each in client.run(probe).items()}
    for who, version in (found | {"The scheduler": client.run_on_scheduler(probe)}).items():
        require_version(who, version, __version__)


def require_version(who: str, theirs: str | None, ours: str) -> None:
    """Refuse a worker or a scheduler that has another version of the package, or none."""
    if theirs != ours:
        has = "cannot import gpuvarsel" if theirs is None else f"has gpuvarsel version {theirs}"
        raise InputError(
            f"{who} {has}, and this process has version {ours}. Install the same version there, "
            "with the extra gpuvarsel[dask], and start it again."
        )


def _version_probe() -> Callable[[], str | None]:
    """Return a function that travels as its code, and so runs where the package is missing."""

    def version() -> str | None:
        try:
            import gpuvarsel
        except ImportError:
            return None
        return getattr(gpuvarsel, "__version__", None)

    return version
