"""The points of a sweep on Dask workers. Problems and results travel as messages, not as files."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext
from typing import Any

import jax

import qjax
from qjax._checks import InputError
from qjax.files.reading.text import Document
from qjax.runs.process import device_table, find_device, prepare_process, versions
from qjax.runs.sweeps.points import failure, solve_point

POLL_SECONDS = 0.02
PATIENCE_SECONDS = 5.0  # with no point ending, before the scheduler is asked about its workers
ANSWER_SECONDS = 5.0

_log = logging.getLogger("qjax")


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`."""
    try:
        from distributed import Client
        from distributed.comm import normalize_address
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. In the qjax checkout, run: pip install ".[cluster]"'
        ) from None
    if not address.strip():  # Dask would quietly start a cluster of its own
        raise InputError("The scheduler's address is empty. Give one such as tcp://HOST:8786.")
    try:
        # A client that is given a malformed address hangs on its way out, so that is caught first.
        client = Client(normalize_address(address.strip()), set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client


def solve_on_cluster(
    client: Any,
    base: Document,
    points: dict[int, Document],
    limit: bool,
    device: str | None,
    cache: bool,
    record: Callable[[Document], None],
) -> Iterator[tuple[int, Document]]:
    """Each point's index and outcome, as it ends. Dask gives the points of a lost worker to another.

    `record` is given the versions and device of each new kind of worker.
    """
    from distributed import KilledWorker

    # A task, and not scattered data, so that it too is made again when its worker is lost.
    shared = client.submit(_Parcel(base).open, pure=False)
    futures = {
        client.submit(
            _on_worker, shared, _Parcel(point), limit, qjax.__version__, device, cache, pure=False
        ): index
        for index, point in points.items()
    }
    known: list[Document] = []
    for future in _as_they_end(client, list(futures)):
        try:
            outcome, worker = future.result()
        except KilledWorker as error:
            outcome, worker = failure(error), None
        except (CancelledError, OSError):
            raise InputError(
                "The scheduler was lost. Finished points are kept: run the sweep again."
            ) from None
        except (ImportError, RuntimeError) as error:  # the scheduler reports a failed import as the second
            raise InputError(
                f"The cluster cannot run qjax. Install it for the scheduler and every worker. {error}"
            ) from None
        index = futures.pop(future)
        future.release()  # or Dask would solve the point again if its worker were lost later
        if worker is not None and worker not in known:
            known.append(worker)
            _warn_of_other_versions(worker["versions"])
            record(worker)
        yield index, outcome


def _as_they_end(client: Any, futures: list[Any]) -> Iterator[Any]:
    """While nothing ends, say once each why the cluster may be standing still."""
    from distributed import as_completed

    ending = as_completed(futures, loop=client.loop)
    said: set[str] = set()
    for _ in futures:
        due = time.monotonic() + PATIENCE_SECONDS
        while not ending.has_ready():
            time.sleep(POLL_SECONDS)
            if time.monotonic() > due:
                for reason in _stoppages(client) - said:
                    _log.warning("%s", reason)
                    said.add(reason)
                due = time.monotonic() + PATIENCE_SECONDS
        yield next(ending)


def _stoppages(client: Any) -> set[str]:
    if client.status != "running":
        return set()
    try:
        workers = client.sync(client.scheduler.identity, callback_timeout=ANSWER_SECONDS)["workers"]
    except OSError:  # a lost scheduler is reported by the futures
        return set()
    if not workers:
        return {"The cluster has no workers. The sweep is waiting for one."}
    return {
        f"Dask has paused the worker at {address}, which is near its memory limit of "
        f"{worker['memory_limit'] / 2**30:.2g} GiB. Start it with a larger --memory-limit, or 0 for none."
        for address, worker in workers.items()
        if worker["status"] == "paused"
    }


def _warn_of_other_versions(theirs: dict[str, str]) -> None:
    differences = [
        f"{name} {theirs.get(name)} (here {ours})"
        for name, ours in versions().items()
        if theirs.get(name) != ours
    ]
    if differences:
        _log.warning(
            "A worker has %s, so its results may differ from this machine's.", ", ".join(differences)
        )


class _Parcel:
    """Hides a document from Dask, which would search it for keys and tasks."""

    def __init__(self, document: Document) -> None:
        self.document = document

    def open(self) -> Document:
        return self.document


def _on_worker(
    base: Document, point: _Parcel, limit: bool, version: str, device: str | None, cache: bool
) -> tuple[Document, Document]:
    """The outcome, and what solved it. A worker outlives a sweep, so no choice may stay behind."""
    if version != qjax.__version__:
        raise InputError(f"A worker has qjax {qjax.__version__}, not {version}. Install the same on each.")
    programs = prepare_process(cache=cache, repeats=True)
    with nullcontext() if device is None else jax.default_device(find_device(device)):
        return solve_point(base, point.open(), limit, programs), {
            "versions": versions(),
            "device": device_table(),
        }
