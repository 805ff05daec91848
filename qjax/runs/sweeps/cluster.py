"""The points of a sweep on Dask workers. Problems and results travel as messages, not as files."""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import qjax
from qjax._checks import InputError
from qjax.files.reading.text import Document
from qjax.runs.process import prepare_process
from qjax.runs.sweeps.points import failure, solve_point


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
    client: Any, base: Document, points: dict[int, Document], device: str | None, cache: bool
) -> Iterator[tuple[int, Document]]:
    """Each point's index and outcome, as it ends. Dask gives the points of a lost worker to another."""
    from distributed import KilledWorker, as_completed

    # A task, and not scattered data, so that it too is made again when its worker is lost.
    shared = client.submit(_Parcel(base).open, pure=False)
    futures = {
        client.submit(_on_worker, shared, _Parcel(point), qjax.__version__, device, cache, pure=False): index
        for index, point in points.items()
    }
    for future in as_completed(futures, loop=client.loop):
        try:
            outcome = future.result()
        except KilledWorker as error:
            outcome = failure(error)
        except (CancelledError, OSError):
            raise InputError(
                "The scheduler was lost. Finished points are kept: run the sweep again."
            ) from None
        except (ImportError, RuntimeError) as error:  # the scheduler reports a failed import as the second
            raise InputError(
                f"The cluster cannot run qjax. Install it for the scheduler and every worker. {error}"
            ) from None
        yield futures[future], outcome


class _Parcel:
    """Hides a document from Dask, which would search it for keys and tasks."""

    def __init__(self, document: Document) -> None:
        self.document = document

    def open(self) -> Document:
        return self.document


def _on_worker(base: Document, point: _Parcel, version: str, device: str | None, cache: bool) -> Document:
    if version != qjax.__version__:
        raise InputError(f"A worker has qjax {qjax.__version__}, not {version}. Install the same on each.")
    return solve_point(base, point.open(), prepare_process(device, cache))
