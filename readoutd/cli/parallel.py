"""``--dask ADDRESS``: run a command's joblib work on a Dask cluster."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from readoutd.cli.console import say
from readoutd.errors import ConfigError

PATIENCE = 20.0
"""Seconds to wait for the scheduler, and then for its first worker."""

DaskOption = Annotated[
    str | None,
    typer.Option("--dask", metavar="ADDRESS", help="Work on the Dask cluster whose scheduler is at this address."),
]


@contextmanager
def cluster(address: str | None, patience: float = PATIENCE) -> Iterator[None]:
    """Send `joblib.Parallel`'s jobs to the Dask cluster at ``address`` within the block; None changes nothing."""
    if address is None:
        yield
        return
    import joblib

    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise ConfigError('--dask needs Dask; install it with: pip install "readoutd[dask]"') from error
    try:
        client = Client(address, timeout=patience)
    except (OSError, ValueError) as error:
        raise ConfigError(f"no Dask scheduler answers at {address}; give the address that it printed") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=patience)
        except TimeoutError as error:
            raise ConfigError(f"the cluster at {address} has no worker; start one: dask worker {address}") from error
        say(f"working on the Dask cluster at {address}, workers: {len(client.nthreads())}")
        # The timeout is how long joblib waits when the cluster has lost every worker.
        with (
            joblib.parallel_config(backend="dask", client=client, wait_for_workers_timeout=patience),
            warnings.catch_warnings(),
        ):
            # Shots travel inside their job on purpose: what is scattered beforehand is lost with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            try:
                yield
            except KilledWorker as error:
                raise ConfigError("every Dask worker that took this job died; give the workers more memory") from error
