"""The elastic problem: where no motion keeps every rule, find the one that breaks them least.

Each hard row on the state gets a slack, whose price outweighs any gain in the cost. The penalty is
exact, so the slacks vanish wherever the user's own problem has a solution nearby.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.ocp.homotopy import Homotopy
from planner.ocp.lowering import Lowering
from planner.ocp.mpc.receding import OPTIONS
from planner.ocp.problem import OCP, statements_of
from planner.ocp.scaling import Scales
from planner.ocp.stages import Stages
from planner.ocp.statements import Place

_PRICES = "the prices of violations"


class Elastic(NamedTuple):
    stages: Stages
    rows: list[int]  # of the user's problem, that have slacks
    factors: Array  # on their prices

    @staticmethod
    def of(ocp: OCP, hard: Stages) -> "Elastic | None":
        """`None` if only the controls are constrained."""
        given = statements_of(ocp)
        statements, eased = given.elastic(_PRICES)
        if not eased:
            return None
        on_steps = [row for row in given.rows if row.place is not Place.END]
        at_end = [row for row in given.rows if row.place is Place.END]
        places = dict(zip(on_steps, range(len(on_steps)), strict=True))
        places |= {row: len(hard.row_names) + i for i, row in enumerate(at_end)}
        is_mixed = [ca.depends_on(row.value, given.symbols["control"]) for row in eased]
        factors = OPTIONS.violation_price * np.where(is_mixed, OPTIONS.actuator_price, 1.0)
        return Elastic(Lowering(statements).stages([]), [places[row] for row in eased], factors)

    def pose(self, target: Homotopy, source: Homotopy, scales: Scales) -> None:
        """Give `target` the parameters of `source`, which holds the user's problem in `scales`."""
        theirs = target.stages.parameters
        target.global_params[theirs[_PRICES].at] = (
            self.factors * scales.cost / scales.rows[self.rows]
        )
        for name, parameter in source.stages.parameters.items():
            table = "stage_params" if parameter.per_step else "global_params"
            for part, field in (
                ("at", table),
                ("rise", "stage_params"),
                ("final", "global_params"),
            ):
                if place := getattr(parameter, part):
                    values = getattr(source, field)[..., place]
                    getattr(target, field)[..., getattr(theirs[name], part)] = values
