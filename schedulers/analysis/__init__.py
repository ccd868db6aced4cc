"""Queueing theory for the policies. This file is the whole public surface.

Time is in mean service times (mu = 1) throughout. The chains are derived from the algorithms in
Shah, Lee and Ramchandran, "The MDS Queue", and share no code with the policies.
"""

from schedulers.analysis.bracket import Bracket, bracket, fewer_nodes_bound
from schedulers.analysis.fork_join import fork_join_bounds
from schedulers.analysis.latency import LatencyDistribution
from schedulers.analysis.qbd import AnalysisError
from schedulers.analysis.queue import ChainTooLargeError, Queue, Solution

__all__ = [
    "AnalysisError",
    "Bracket",
    "ChainTooLargeError",
    "LatencyDistribution",
    "Queue",
    "Solution",
    "bracket",
    "fewer_nodes_bound",
    "fork_join_bounds",
]
