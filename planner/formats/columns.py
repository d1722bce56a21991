"""Which of another planner's columns holds each of a robot's states and controls."""

from collections.abc import Sequence
from pathlib import Path

from planner.checks import InputError, warn
from planner.formats.tables import heading

# Folded as `heading` does. A name in two rows, such as phi, is settled by the other columns.
USUAL_NAMES = {
    "x": "px posx xpos positionx",
    "y": "py posy ypos positiony",
    "z": "pz posz zpos positionz",
    "heading": "theta th θ yaw psi ψ phi φ orientation angle theta0 yawangle headingangle",
    "trailerheading": "theta1 theta2 trailertheta traileryaw trailerangle",
    "speed": "v vel velocity linearvelocity linearx",
    "turnrate": "omega ω w yawrate angularvelocity angularz thetadot dtheta psidot",
    "steer": "delta δ sigma σ phi phy φ steering steerangle steeringangle",
    "steerrate": "omega ω w steeringrate steeringvelocity deltadot ddelta sigmadot phidot dphi",
    "accel": "a acc acceleration linearacceleration",
    "turnaccel": "alpha α angularacceleration yawaccel omegadot domega",
    "vx": "xdot dx velx velocityx",
    "vy": "ydot dy vely velocityy",
    "vz": "zdot dz velz velocityz",
    "ax": "xddot ddx accx accelx",
    "ay": "yddot ddy accy accely",
    "az": "zddot ddz accz accelz",
    **{f"q{axis}": f"quat{axis} quaternion{axis} orientation{axis}" for axis in "xyzw"},
    **{f"w{axis}": f"omega{axis} ω{axis} angular{axis} angularvelocity{axis}" for axis in "xyz"},
}


def match_columns(field: str, given: Sequence[str], wanted: Sequence[str], path: Path) -> list[int]:
    """The index in `given` of each of `wanted`: by name, or else by position, with a warning."""
    if list(given) == list(wanted):
        return list(range(len(wanted)))
    found = _by_name([heading(name) for name in given], [heading(name) for name in wanted])
    missing = [at for at in range(len(wanted)) if at not in found]
    if missing:
        spare = [column for column in range(len(given)) if column not in found.values()]
        # Once a known column is out of place, the order of the others says nothing.
        shuffled = any(at != column for at, column in found.items())
        if len(spare) != len(missing) or (shuffled and len(missing) > 1):
            raise InputError(
                f"{field}: expected the columns {', '.join(wanted)}, but cannot tell which of "
                f"{', '.join(given):.200} holds {', '.join(wanted[at] for at in missing)}"
            )
        found.update(zip(missing, spare, strict=True))
        pairs = ", ".join(f"{given[found[at]]:.60} as {name}" for at, name in enumerate(wanted))
        warn(f"{path}: {field}: not every name is known, so columns are read by position: {pairs}")
    return [found[at] for at in range(len(wanted))]


def _by_name(given: list[str], wanted: list[str]) -> dict[int, int]:
    """Pair names that are equal, and then those with only one usual meaning left."""
    found: dict[int, int] = {}
    equal = {(at, i) for at, ours in enumerate(wanted) for i, t in enumerate(given) if t == ours}
    usual = {
        (at, column)
        for at, ours in enumerate(wanted)
        for column, theirs in enumerate(given)
        if theirs in USUAL_NAMES.get(ours, "").split() and ours not in given
    }
    for pairs in (equal, *[usual] * len(wanted)):
        left = [(at, i) for at, i in sorted(pairs) if at not in found and i not in found.values()]
        meanings = {i: [at for at, column in left if column == i] for _, i in left}
        certain = [(ats[0], i) for i, ats in meanings.items() if len(ats) == 1]
        found.update(pair for pair in certain if [at for at, _ in certain].count(pair[0]) == 1)
    return found
