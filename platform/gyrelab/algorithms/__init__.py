"""Optimisers. An algorithm only proposes points: the driver in `gyrelab.search` does the rest."""

from gyrelab.algorithms.base import Algorithm, Search
from gyrelab.algorithms.box import Box
from gyrelab.algorithms.parameters import parameter
from gyrelab.algorithms.problem_info import ProblemInfo
from gyrelab.algorithms.schedule import Schedule

__all__ = ["Algorithm", "Box", "ProblemInfo", "Schedule", "Search", "parameter"]
