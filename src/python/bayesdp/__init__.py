"""Bayesian estimation of discrete choice dynamic programming models, through the Bayes command-line tool.

A model is a path or TOML text, and ``data`` is a data frame or a path. Other named arguments are the command's options:
``until_ess=1000``, ``no_report=True``, ``set={"cost": 2}``, ``from_=5``. A returned frame has the whole JSON in ``attrs["json"]``.
"""

from ._commands import (
    audit, calibrate, check, compare, evidence, loglik, moments, new, optimize, policy, report, simulate, solve, summary,
)
from ._run import Run, open_run, sample
from ._tool import VERSION, BayesError, BayesWarning, InputError, find_tool

__version__ = VERSION
__all__ = [
    "BayesError", "BayesWarning", "InputError", "Run", "audit", "calibrate", "check", "compare", "evidence", "find_tool", "loglik",
    "moments", "new", "open_run", "optimize", "policy", "report", "sample", "simulate", "solve", "summary",
]
