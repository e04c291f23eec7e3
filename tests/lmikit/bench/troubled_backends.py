"""Backends that misbehave on the tests' problems, of order 7, and not in the warm-up."""

import ctypes
import os
import signal
import time
from pathlib import Path

import numpy as np

import lmikit as lk
from lmikit.backends.clarabel import Clarabel

ORDER = 7


def eigenvalue_problem(largest, name=None):
    t = lk.scalar("t")
    bound = t * np.eye(ORDER) >> np.diag(np.linspace(0, largest, ORDER))
    return lk.Problem([bound], minimize=t, name=name or f"eigenvalue {largest}")


class Troubled(Clarabel):
    def __init__(self, name, folder=None):
        self.name, self.folder = name, folder

    def unusable_reason(self):
        return "it needs a dongle" if self.name == "unusable" else None

    def solve(self, problem, options):
        if ORDER in problem.orders or self.name == "stuck at import":
            match self.name:
                case "hangs" | "stuck at import":
                    time.sleep(600)
                case "crashes":
                    os.write(1, b"out of luck\n")
                    os.kill(os.getpid(), signal.SIGKILL)
                case "refuses":
                    raise lk.SolverError("not today")
                case "lies":
                    return lk.Answer(lk.Status.INFEASIBLE)
                case "gives up":
                    time.sleep(options.time_limit)
                case "greedy":
                    np.ones(12_500_000).sum()
                case "blocks" if Path(self.folder, "block").exists():
                    Path(self.folder, f"{os.getpid()}.pid").touch()
                    ctypes.PyDLL(None).sleep(600)  # holds the interpreter lock, as solvers may
        return super().solve(problem, options)
