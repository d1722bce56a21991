"""A quick pass for a drone's prediction, whose steps are not cut up to follow the flow exactly.

The error of each whole step is taken off the clearance and off every limit instead. A controller
keeps far more room than that, so few of its motions need the full checks.
"""

import numpy as np

from planner.checks import Array
from planner.planning.verify.setting import Setting

_ROUGHEST = 4e-4  # an estimate of a step's error that is still to be trusted


def passes_roughly(setting: Setting, times: Array, states: Array, controls: Array) -> bool:
    """True only if the full checks would pass too. False says nothing."""
    stepper, place, scenario = setting.stepper, setting.place, setting.scenario
    if not (place and place.is_rigid and setting.is_swept and stepper.curved and len(controls)):
        return False
    if scenario.robot.joints or stepper.traced:
        return False
    table, at = stepper.table(times[:-1], times[1:], states[:-1], states[1:], controls), stepper.at
    ceilings, error = stepper.ceilings.copy(), table[:, at["error"]]
    ceilings[[at["error"], at["gap"]]] = _ROUGHEST, np.inf
    table[:, at["mismatch"]] += error / 4
    if np.count_nonzero(table <= ceilings) < table.size:
        return False
    doubt = float((error + table[:, at["mismatch"]]).max())  # in any entry of the state
    if setting.limits and not setting.limits.are_kept(stepper.courses(table), doubt):
        return False
    # A quaternion that changes by that in each entry turns by at most four times as much.
    room = scenario.margin + (2 + 4 * scenario.robot.reach) * doubt
    return setting.world.screens(stepper.motion(table), room, setting.floor(margin=room))
