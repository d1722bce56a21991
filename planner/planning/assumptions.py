"""Check the theorem's assumptions on the problem that the planner really solves."""

from planner.checks import InputError
from planner.continuation.status import Status
from planner.ocp.assumptions import Report, check_homotopy
from planner.ocp.engine import Method
from planner.planning.guesses.paths import Line
from planner.planning.local import Allowance, HomotopySolver, Iterate, LocalResult
from planner.planning.pipeline import Pipeline, Request
from planner.planning.scenario import Scenario


def check_applies(scenario: Scenario) -> None:
    """The report simulates random controls, under which a drone or a pendulum tumbles."""
    if not scenario.robot.is_planar_vehicle:
        raise InputError(
            f"assumptions: the report is for planar vehicles, and {scenario.robot.name} is none"
        )


def check_scenario(scenario: Scenario, method: Method, seed: int) -> Report:
    """Report on the end of the first curve from the straight line."""
    check_applies(scenario)
    examiner = _Examiner(HomotopySolver(method.tracker), seed)
    request = Request(
        start=scenario.start, goal=scenario.goal, attempts=1, seed=seed, sources=[Line()]
    )
    Pipeline(scenario, method, solver=examiner, specialised=True).search(request)
    return examiner.reports[0]


class _Examiner:
    def __init__(self, solver: HomotopySolver, seed: int) -> None:
        self.solver, self.seed, self.reports = solver, seed, list[Report]()

    def solve(self, iterate: Iterate, lam: float, budget: Allowance) -> LocalResult:
        result = self.solver.solve(iterate, lam, budget)
        if not self.reports:
            solved = result.status is Status.SOLVED
            self.reports.append(check_homotopy(iterate.homotopy, solved=solved, seed=self.seed))
        return result
