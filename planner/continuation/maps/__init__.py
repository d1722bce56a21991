"""Solution maps: the stationary points of a nonlinear program over a box of parameters.

`grid` divides the box into simplices. Over each, `pieces` cuts every sheet of solutions back to
where it holds, and `accuracy` judges the result. `cover` spreads the pieces and refines the grid.
"""

from planner.continuation.maps.result import MapPoint, NotCovered, Region, SolutionMap
from planner.continuation.maps.trace import solution_map

__all__ = ["MapPoint", "NotCovered", "Region", "SolutionMap", "solution_map"]
