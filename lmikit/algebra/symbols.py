"""Variables, parameters and constants."""

from typing import Any
from uuid import uuid4

from lmikit.algebra import build
from lmikit.algebra import nodes as n
from lmikit.algebra.dims import Shape, Size, as_size, format_shape
from lmikit.algebra.expression import Expr, as_node
from lmikit.errors import ModelError, ShapeError

I = Expr(n.Identity((build.ANY_SIZE, build.ANY_SIZE)))
"""The identity, at whatever size its place requires."""


def parameter(name: str, shape: Shape | None = None, *, symmetric: bool = False) -> Expr:
    """Data that arrive at `bind`: a matrix of this shape, or without one a scalar."""
    if shape is None:
        return _symbol(name, build.SCALAR, variable=False, scalar=True)
    return _symbol(name, shape, variable=False, symmetric=symmetric)


def scalar(name: str) -> Expr:
    """A scalar variable."""
    return _symbol(name, build.SCALAR, variable=True, scalar=True)


def matrix(name: str, shape: Shape) -> Expr:
    """A variable with all entries free."""
    return _symbol(name, shape, variable=True)


def symmetric(name: str, size: Size) -> Expr:
    """A symmetric variable."""
    return _symbol(
        name, size if isinstance(size, tuple) else (size, size), variable=True, symmetric=True
    )


def constant(value: Any) -> Expr:
    """A number or an array as an expression. Operators convert their operands without it."""
    return Expr(as_node(value))


def eye(size: Size) -> Expr:
    """The identity of a stated size."""
    return Expr(n.Identity((as_size(size), as_size(size))))


def zeros(rows: Size, cols: Size) -> Expr:
    """The zero matrix of a stated size."""
    return Expr(n.Zero((as_size(rows), as_size(cols))))


def _symbol(
    name: str, shape: Any, *, variable: bool, symmetric: bool = False, scalar: bool = False
) -> Expr:
    if not isinstance(name, str) or not name:
        raise ModelError(f"a symbol needs a name as its first argument, not {name!r}")
    if not isinstance(shape, tuple | list) or len(shape) != 2:
        raise ShapeError(f"the shape of {name} must be a pair (rows, columns), not {shape!r}")
    rows, cols = map(as_size, shape)
    if symmetric and rows != cols:
        raise ShapeError(f"{name} cannot be symmetric and {format_shape((rows, cols))}")
    origin = uuid4().int if variable else 0
    return Expr(n.Symbol((rows, cols), name, variable, symmetric, scalar, origin))
