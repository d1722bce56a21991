"""The independent check behind `solved`. It reads the data model and none of the solver's code."""

from planner.planning.verify.verdict import DYNOBENCH, STRICT, Fault, Tolerances, Verdict
from planner.planning.verify.verifier import Verifier

__all__ = ["DYNOBENCH", "STRICT", "Fault", "Tolerances", "Verdict", "Verifier"]
