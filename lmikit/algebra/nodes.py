"""The expression tree, exactly as the user wrote it. `Expr` puts the operators on top."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from hashlib import blake2b

import numpy as np

from lmikit.algebra.dims import Shape, Size, resolve
from lmikit.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Node:
    shape: Shape

    @property
    def children(self) -> tuple[Node, ...]:
        return ()

    @property
    def is_scalar(self) -> bool:
        """Whether the value is a number rather than a matrix, which may be 1×1 too."""
        return False


@dataclass(frozen=True)
class Symbol(Node):
    name: str
    is_variable: bool
    symmetric: bool
    scalar: bool
    # Tells apart two variables that were given one name, which a template refuses.
    origin: int = field(default=0, compare=False)

    @property
    def is_scalar(self) -> bool:
        return self.scalar


@dataclass(frozen=True, eq=False)
class Number(Node):
    value: Fraction

    @property
    def is_scalar(self) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class Constant(Node):
    value: Array

    @cached_property
    def digests(self) -> tuple[str, str]:
        """Fingerprints of the value and of its transpose."""
        first, second = (
            blake2b(np.ascontiguousarray(a + 0.0).tobytes() + str(a.shape).encode()).hexdigest()
            for a in (self.value, self.value.T)
        )
        return first, second


@dataclass(frozen=True, eq=False)
class Zero(Node):
    pass


@dataclass(frozen=True, eq=False)
class Identity(Node):
    pass


@dataclass(frozen=True, eq=False)
class Sum(Node):
    terms: tuple[Node, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.terms

    @property
    def is_scalar(self) -> bool:
        return all(term.is_scalar for term in self.terms)


@dataclass(frozen=True, eq=False)
class Binary(Node):
    left: Node
    right: Node

    @property
    def children(self) -> tuple[Node, ...]:
        return self.left, self.right


@dataclass(frozen=True, eq=False)
class Product(Binary):
    pass


@dataclass(frozen=True, eq=False)
class Scaled(Binary):
    """`left`, a scalar, times `right`."""

    @property
    def is_scalar(self) -> bool:
        return self.left.is_scalar and self.right.is_scalar


@dataclass(frozen=True, eq=False)
class Unary(Node):
    arg: Node

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.arg,)


@dataclass(frozen=True, eq=False)
class Transpose(Unary):
    pass


@dataclass(frozen=True, eq=False)
class Inverse(Unary):
    @property
    def is_scalar(self) -> bool:
        return self.arg.is_scalar


@dataclass(frozen=True, eq=False)
class Trace(Unary):
    @property
    def is_scalar(self) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class RootDet(Unary):
    @property
    def is_scalar(self) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class Diag(Unary):
    """The diagonal matrix of a column."""


@dataclass(frozen=True, eq=False)
class Combination(Unary):
    """Σₖ arg[k]·Fₖ, where entry (rows[e], cols[e]) of F[which[e]] is weights[e]."""

    rows: Indices
    cols: Indices
    which: Indices
    weights: Array
    symmetric: bool

    @property
    def fixed_shape(self) -> tuple[int, int]:
        return resolve(self.shape[0], {}), resolve(self.shape[1], {})


@dataclass(frozen=True, eq=False)
class Slice(Unary):
    top: Size
    left: Size
    scalar: bool = False

    @property
    def is_scalar(self) -> bool:
        return self.scalar


@dataclass(frozen=True, eq=False)
class Block(Node):
    cells: tuple[tuple[Node, ...], ...]
    heights: tuple[Size, ...]
    widths: tuple[Size, ...]
    starred: frozenset[tuple[int, int]] = frozenset()

    @property
    def children(self) -> tuple[Node, ...]:
        return tuple(cell for row in self.cells for cell in row)


def walk(roots: Iterable[Node]) -> Iterator[Node]:
    """Every node below `roots` once, each after its children."""
    seen: set[int] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            yield node
        elif id(node) not in seen:
            seen.add(id(node))
            stack.append((node, True))
            stack.extend((child, False) for child in reversed(node.children))


def symbols_of(*roots: Node) -> list[Symbol]:
    return list(dict.fromkeys(node for node in walk(roots) if isinstance(node, Symbol)))


def has_variables(node: Node) -> bool:
    return any(symbol.is_variable for symbol in symbols_of(node))
