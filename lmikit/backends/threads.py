"""NumPy, SciPy and CVXOPT each bring a pool of BLAS threads; taking turns, the pools fight."""

from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from importlib import import_module
from typing import Any

from threadpoolctl import ThreadpoolController

# From this many unknowns on, one Cholesky factorization outweighs everything else.
_THREADS_PAY_FROM = 2500


def blas_threads_for(unknowns: int) -> AbstractContextManager[Any]:
    if unknowns >= _THREADS_PAY_FROM:
        return nullcontext()
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1, user_api="blas")
    return limit


@cache
def _thread_pools() -> Any:
    for module in ("scipy.linalg", "cvxopt.lapack"):  # only loaded libraries are found
        with suppress(ImportError):
            import_module(module)
    return ThreadpoolController()
