"""What was found out about each assumption, and the table that shows it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

MEANINGS = {
    "A1′": "smooth (C³)",
    "A2′": "feasible at λ = 1",
    "A3′": "bounded controls",
    "A4′": "tightens with λ",
    "A2": "convex or absent at λ = 0",
    "A6": "regular end point",
}


class Standing(StrEnum):
    """From best to worst."""

    BY_CONSTRUCTION = "by construction"
    AT_SOLUTION = "at the solution"
    SAMPLED = "sampled"
    UNDECIDED = "undecided"
    FAILS = "fails"


@dataclass(frozen=True)
class Finding:
    """What is known of one assumption.

    Attributes:
        verdict: Whether it holds, and on what evidence.
        reason: That evidence, for the first of `terms`.
        terms: The dynamics, costs or constraints that kept the verdict from being better.
    """

    verdict: Standing
    reason: str
    terms: tuple[str, ...] = ()

    @property
    def holds(self) -> bool:
        return self.verdict not in (Standing.UNDECIDED, Standing.FAILS)


def worst(findings: Sequence[Finding], otherwise: str) -> Finding:
    """Merge the findings on the terms that were not proved; `otherwise` is the proof."""
    if not findings:
        return Finding(Standing.BY_CONSTRUCTION, otherwise)
    first = max(findings, key=lambda finding: list(Standing).index(finding.verdict))
    terms = [term for other in findings if other.verdict is first.verdict for term in other.terms]
    return Finding(first.verdict, first.reason, tuple(terms))


@dataclass(frozen=True, repr=False)
class AssumptionReport:
    """A finding for each assumption. Print it, or look one up as `report["A4'"]`."""

    findings: dict[str, Finding]

    def __getitem__(self, name: str) -> Finding:
        return self.findings[name.replace("'", "′")]

    @property
    def holds(self) -> bool:
        return all(finding.holds for finding in self.findings.values())

    def __repr__(self) -> str:
        lines = []
        for name, finding in self.findings.items():
            others = len(finding.terms) - 1
            reason = finding.reason + (f" (and {others} more)" if others > 0 else "")
            lines.append(f"{f'({name})':6} {MEANINGS[name]:26} {finding.verdict:16} {reason}")
        return "\n".join(lines)
