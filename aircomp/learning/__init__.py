"""Federated learning over the air. The names in `__all__` are public, and load with no extra.

`aircomp.learning.flower` is public too. The other submodules are internal.
"""

from aircomp.learning.aggregator import Aggregation, Aggregator
from aircomp.learning.analysis import (
    ErrorTerms,
    ber_from_sum_ber,
    convergence_bound,
    error_terms,
    sum_ber_from_ber,
)
from aircomp.learning.experiment.run import run_experiment
from aircomp.learning.plan import RoundPlan
from aircomp.learning.update import Update

__all__ = [
    "Aggregation",
    "Aggregator",
    "ErrorTerms",
    "RoundPlan",
    "Update",
    "ber_from_sum_ber",
    "convergence_bound",
    "error_terms",
    "run_experiment",
    "sum_ber_from_ber",
]
