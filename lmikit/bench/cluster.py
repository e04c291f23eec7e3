"""A Dask cluster as a `concurrent.futures` executor."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager

from lmikit.bench.rows import BenchmarkError
from lmikit.extras import import_extra


@contextmanager
def dask_executor(address: str | None = None, *, workers: int = 2) -> Iterator[Executor]:
    """An executor on the Dask scheduler at `address`, or on `workers` new local processes.

    The local cluster listens on loopback only. Dask starts its workers with multiprocessing, so
    a script that asks for one needs an `if __name__ == "__main__":` guard.
    """
    distributed = import_extra("distributed", "dask")
    with ExitStack() as stack:
        target = address or stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                # Without this the scheduler serves its status pages on every interface.
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            )
        )
        try:
            client = stack.enter_context(distributed.Client(target, set_as_default=False))
        except (OSError, ValueError) as error:
            raise BenchmarkError(f"cannot reach a Dask scheduler at {target}: {error}") from None
        yield client.get_executor(pure=False)
