"""Controllers as folders of C99 that need only libm.

The templates are the solver, written by hand after the Python modules of the same purpose. The
kernels that they call are Python's own, emitted as C, and the tuning comes from the same classes.
"""

from pathlib import Path
from typing import Any

from planner import checks
from planner.checks import MAX_STEPS, InputError
from planner.exporting import text
from planner.exporting.controller import controller_files, general_controller
from planner.exporting.folder import write_folder
from planner.exporting.law import law_files
from planner.exporting.tracking import tracking_controller
from planner.formats.files import PathLike, as_path
from planner.ocp.explicit import ExplicitLaw
from planner.ocp.problem import OCP
from planner.planning.scenario import Scenario

_LOOP = {"horizon": None, "dt": None, "seed": 0, "noise": 0.0}
_OF_SCENARIO = _LOOP | {"discs": None}
_OF_OCP = _LOOP | dict.fromkeys(
    ("start", "parameters", "brake", "state_scale", "control_scale", "cost_scale")
)


def export(
    problem: Scenario | OCP | ExplicitLaw,
    folder: PathLike,
    *,
    name: str = "controller",
    check_steps: int = 1000,
    **options: Any,
) -> Path:
    """Write a controller as C, with a header, a Makefile, a CMake file, an example and a check.

    Args:
        problem: An `OCP` to solve at each sample, a `Scenario` among circles whose global plan is
            to be tracked, or an `ExplicitLaw`.
        folder: It is made if need be. Only unchanged files of an earlier export are replaced.
        name: The prefix of the C identifiers.
        check_steps: How many of Python's controls are recorded for `make check`.
        **options: `horizon`, `dt` and `seed` are those of `MPC`. `noise` is the standard deviation
            added to the state on each recorded step: one number, or one for each entry. For an
            OCP, `start` is where the record and the example begin (zero by default), `parameters`
            are the values that C begins with, and `brake` and the scales are those of `MPC`. For a
            scenario, `discs` is the most obstacles that C can hold, by default the scenario's
            own. A law takes none.

    Returns:
        The folder.

    Raises:
        InputError: If an argument is wrong, something cannot be exported, or a file is in the way.
    """
    if not isinstance(problem, Scenario | OCP | ExplicitLaw):
        raise InputError("problem: expected a planner.Scenario, a planner.OCP or an explicit law")
    target, prefix = as_path(folder), text.checked_prefix(name)
    steps = checks.count("check_steps", check_steps, at_most=MAX_STEPS)
    if isinstance(problem, ExplicitLaw):
        if options:
            raise InputError(f"{next(iter(options))}: an explicit law takes no such option")
        files = law_files(problem, prefix, check_steps=steps)
    else:
        defaults = _OF_OCP if isinstance(problem, OCP) else _OF_SCENARIO
        given: dict[str, Any] = defaults | {
            checks.choice("option", key, tuple(defaults)): value for key, value in options.items()
        }
        posed = {key: given.pop(key) for key in ["noise", "start", "parameters"] if key in given}
        if isinstance(problem, OCP):
            loop = general_controller(problem, **given)
        else:
            loop, along_route = tracking_controller(problem, **given)
            posed |= along_route
        files = controller_files(loop, prefix, check_steps=steps, **posed)
    write_folder(target, files)
    return target
