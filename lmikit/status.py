"""What a solve established."""

from enum import StrEnum


class Status(StrEnum):
    """Every status but `inconclusive` is given only after lmikit has checked its evidence."""

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INCONCLUSIVE = "inconclusive"
