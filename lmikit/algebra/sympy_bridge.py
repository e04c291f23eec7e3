"""Conversion to and from SymPy's matrix expressions."""

from collections.abc import Iterable
from fractions import Fraction
from functools import reduce
from operator import add, matmul, mul
from typing import Any

import numpy as np

from lmikit.algebra import build
from lmikit.algebra import nodes as n
from lmikit.algebra.blocks import block
from lmikit.algebra.dims import Size, dims
from lmikit.algebra.expression import Expr, as_node
from lmikit.algebra.functions import diag, trace
from lmikit.algebra.printing import one_line
from lmikit.algebra.symbols import constant, eye, parameter, zeros
from lmikit.errors import ModelError
from lmikit.extras import import_extra


def to_sympy(expression: Any) -> Any:
    """A SymPy matrix expression, or a SymPy scalar. Of a constraint, convert its `.matrix`."""
    sp = import_extra("sympy", "sympy")

    def size(value: Size) -> Any:
        if isinstance(value, int):
            return value
        return sum(count * sp.Mul(*map(sp.Symbol, powers)) for powers, count in value.terms)

    def as_matrix(node: n.Node) -> Any:
        return convert(node) * sp.Identity(1) if node.is_scalar else convert(node)

    def as_scalar(node: n.Node) -> Any:
        return convert(node) if node.is_scalar else sp.Trace(convert(node))

    def convert(node: n.Node) -> Any:
        rows, cols = map(size, node.shape)
        part = as_scalar if node.is_scalar else as_matrix
        match node:
            case n.Symbol():
                return (
                    sp.Symbol(node.name) if node.scalar else sp.MatrixSymbol(node.name, rows, cols)
                )
            case n.Number():
                return sp.Rational(node.value.numerator, node.value.denominator)
            case n.Constant():
                return sp.ImmutableMatrix(node.value)
            case n.Zero():
                return sp.ZeroMatrix(rows, cols)
            case n.Identity():
                return sp.Identity(rows)
            case n.Sum():
                return (sp.Add if node.is_scalar else sp.MatAdd)(*map(part, node.terms))
            case n.Product():
                return sp.MatMul(as_matrix(node.left), as_matrix(node.right))
            case n.Scaled():
                return (sp.Mul if node.is_scalar else sp.MatMul)(
                    as_scalar(node.left), part(node.right)
                )
            case n.Transpose():
                return sp.Transpose(as_matrix(node.arg))
            case n.Inverse():
                return 1 / convert(node.arg) if node.is_scalar else sp.Inverse(convert(node.arg))
            case n.Trace():
                return sp.Trace(as_matrix(node.arg))
            case n.Diag():
                return sp.DiagMatrix(as_matrix(node.arg))
            case n.Slice():
                top, left, whole = size(node.top), size(node.left), node.arg
                while isinstance(whole, n.Slice):  # SymPy cannot nest slices of symbolic size
                    top, left, whole = top + size(whole.top), left + size(whole.left), whole.arg
                cut = sp.MatrixSlice(as_matrix(whole), (top, top + rows, 1), (left, left + cols, 1))
                return sp.Trace(cut) if node.is_scalar else cut
            case n.Block():
                return sp.BlockMatrix([[as_matrix(cell) for cell in row] for row in node.cells])
        raise ModelError(f"{one_line(node)} has no counterpart in SymPy")

    return convert(build.require_size(as_node(expression)))


def from_sympy(expression: Any, symbols: Iterable[Expr] = ()) -> Expr:
    """An expression from SymPy, which knows neither variables nor symmetry.

    A SymPy symbol becomes the one of `symbols` that has its name, or else a parameter.
    """
    sp = import_extra("sympy", "sympy")
    known = {symbol.name: symbol for symbol in symbols}

    def size(value: Any) -> Any:
        if value.is_Integer or value.is_Symbol:
            return int(value) if value.is_Integer else dims(value.name)
        if value.is_Pow and value.exp.is_Integer and value.exp > 0:
            return reduce(mul, [size(value.base)] * int(value.exp))
        if not (value.is_Add or value.is_Mul):
            raise ModelError(f"the size {value} is not a polynomial with whole coefficients")
        return reduce(add if value.is_Add else mul, map(size, value.args))

    def convert(x: Any) -> Any:
        if isinstance(x, sp.Symbol | sp.MatrixSymbol):
            shape = (size(x.rows), size(x.cols)) if x.is_Matrix else None
            symbol = known.get(x.name, parameter(x.name, shape))
            if symbol.shape != (shape or (1, 1)):
                raise ModelError(f"{x.name} has shape {shape} in SymPy, but is {symbol!r} here")
            return symbol
        if isinstance(x, sp.MatrixBase):
            return (
                block([[convert(e) for e in row] for row in x.tolist()])
                if x.free_symbols
                else constant(np.array(x, float))
            )
        if isinstance(x, sp.Number):
            return constant(Fraction(int(x.p), int(x.q)) if x.is_Rational else float(x))
        if isinstance(x, sp.Identity | sp.ZeroMatrix):
            return eye(size(x.rows)) if x.is_Identity else zeros(size(x.rows), size(x.cols))
        if isinstance(x, sp.BlockMatrix):
            return block([[convert(cell) for cell in row] for row in x.blocks.tolist()])
        if isinstance(x, sp.MatrixSlice) and x.rowslice[2] == x.colslice[2] == 1:
            return convert(x.parent)[
                tuple(slice(size(s[0]), size(s[1])) for s in (x.rowslice, x.colslice))
            ]
        if isinstance(x, sp.matrices.expressions.matexpr.MatrixElement):
            return convert(x.parent)[size(x.i), size(x.j)]
        if isinstance(x, sp.Pow | sp.MatPow) and x.exp.is_Integer:
            return convert(x.base) ** int(x.exp)
        if isinstance(x, sp.Add):
            return reduce(add, map(convert, x.args))
        if isinstance(x, sp.Mul):
            matrices = [convert(factor) for factor in x.args if factor.is_Matrix]
            scalars = [convert(factor) for factor in x.args if not factor.is_Matrix]
            return reduce(mul, scalars + ([reduce(matmul, matrices)] if matrices else []))
        unary = {
            sp.Transpose: lambda e: e.T,
            sp.Adjoint: lambda e: e.T,
            sp.Trace: trace,
            sp.DiagMatrix: diag,
        }
        if type(x) in unary:
            return unary[type(x)](convert(x.args[0]))
        raise ModelError(f"{x} ({type(x).__name__}) has no counterpart in lmikit")

    converted: Expr = convert(sp.sympify(expression, strict=True))
    return converted
