"""Symbolic linear matrix inequalities, with answers that are checked."""

from lmikit.algebra.blocks import STAR, block, block_diag
from lmikit.algebra.dims import Dim, dims
from lmikit.algebra.expression import Constraint, Equality, Expr, Inequality
from lmikit.algebra.functions import combination, diag, entrywise, rootdet, trace
from lmikit.algebra.symbols import I, constant, eye, matrix, parameter, scalar, symmetric, zeros
from lmikit.arrays import real_array
from lmikit.backends.protocol import Answer, Backend, Options
from lmikit.backends.selection import get_backend, require_solver, solvers
from lmikit.check.proof import Proof
from lmikit.compile.conic import ConicProblem
from lmikit.errors import (
    AsymmetryError,
    LmiError,
    MissingExtraError,
    ModelError,
    NoSolutionError,
    NotAffineError,
    RuleError,
    ShapeError,
    SolverError,
    TooLargeError,
)
from lmikit.extras import import_extra
from lmikit.limits import require_memory
from lmikit.problem import Problem, Template
from lmikit.result import Result
from lmikit.status import Status
