"""The runs of a campaign, their summary, and the files made from them."""

import csv
import io
import json
from collections import Counter
from dataclasses import dataclass, field, fields
from pathlib import Path

from planner.checks import InputError
from planner.compare.figures import LEGEND, figure, median
from planner.compare.ompl_log import log
from planner.compare.runs import RunRecord, RunStatus
from planner.formats.files import PathLike, as_path, atomic_write, check_writable
from planner.formats.plans import FORMULA_START
from planner.planning.scenario import Scenario

# Heading -> the field of which the summary gives the median. Times are shown in milliseconds.
COLUMNS = {
    "set-up": "setup_seconds",
    "compile": "compile_seconds",
    "first": "first_seconds",
    "solve": "solve_seconds",
    "cost": "cost",
    "length": "length",
    "turning": "turning",
    "checks": "state_checks",
}


@dataclass(frozen=True, eq=False)
class Comparison:
    """The runs of every peer on every scenario, as `run_comparison` returns them.

    Attributes:
        scenarios: The scenarios, by name.
        runs: One record for each scenario, peer and seed.
        missing: For each peer that is not installed, how to install it.
        resumed: How many of the runs were read from the journal.
    """

    scenarios: dict[str, Scenario]
    runs: tuple[RunRecord, ...]
    missing: dict[str, str] = field(default_factory=dict)
    resumed: int = 0

    @property
    def peers(self) -> list[str]:
        return list(dict.fromkeys(run.peer for run in self.runs))

    def select(self, scenario: str | None = None, peer: str | None = None) -> list[RunRecord]:
        """The runs on one scenario, or of one peer, or both."""
        return [r for r in self.runs if scenario in (None, r.scenario) and peer in (None, r.peer)]

    def summary(self, scenario: str) -> tuple[list[list[str]], list[str]]:
        """A table with a header and a row for each peer, and notes on what went wrong."""
        rows, notes = [["peer", "solved", *COLUMNS]], []
        for peer in self.peers:
            runs = self.select(scenario, peer)
            faults = Counter(run.status for run in runs if not run.solved)
            for status, count in faults.items():
                message = next(run.message for run in runs if run.status == status)
                times = "" if status == RunStatus.UNSUPPORTED else f"{count} "
                notes.append(f"{peer}: {times}{status}" + f" ({message})" * bool(message))
            if faults[RunStatus.UNSUPPORTED] < len(runs):
                solved = f"{sum(run.solved for run in runs)}/{len(runs)}"
                rows.append([peer, solved, *(_cell(runs, name) for name in COLUMNS.values())])
        return rows, notes

    def table(self) -> str:
        """The summary as plain text."""
        lines = []
        for scenario in self.scenarios:
            rows, notes = self.summary(scenario)
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines.append(scenario)
            for name, *cells in rows:
                padded = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
                lines.append("  ".join(["", name.ljust(widths[0]), *padded]))
            lines += [*(f"  {note:.160}" for note in notes), ""]
        absent = [f"{peer} did not run; {remedy}" for peer, remedy in self.missing.items()]
        return "\n".join([*lines, LEGEND, *absent])

    def save(self, path: PathLike) -> None:
        """Write the runs (.csv, .json), the report (.html) or one scenario's OMPL log (.log)."""
        target = check_writable(path, (".csv", ".json", ".html", ".log"))
        suffix = target.suffix.lower()
        if suffix == ".html":
            text = self._html()
        elif suffix == ".log":
            if len(self.scenarios) > 1:
                raise InputError(f"{target}: a log holds one scenario; use `save_all`")
            text = self._log(*self.scenarios)
        else:
            text = self._csv() if suffix == ".csv" else self._json()
        _write(target, text)

    def save_all(self, folder: PathLike) -> list[Path]:
        """Write report.html, runs.csv, runs.json and an OMPL log for each scenario."""
        paths = [make_folder(folder) / name for name in ("report.html", "runs.csv", "runs.json")]
        for path in paths:
            self.save(path)
        for number, scenario in enumerate(self.scenarios, 1):
            paths.append(paths[0].with_name(f"ompl-{number}.log"))
            _write(paths[-1], self._log(scenario))
        return paths

    def _html(self) -> str:
        from planner.compare import report  # Matplotlib is slow to import

        sections = [
            report.Section(name, scenario, self.select(name), *self.summary(name))
            for name, scenario in self.scenarios.items()
        ]
        return report.html(sections, self.missing)

    def _log(self, scenario: str) -> str:
        return log(scenario, self.select(scenario))

    def _json(self) -> str:
        runs = [run.as_json() for run in self.runs]
        return json.dumps({"format": 1, "missing": self.missing, "runs": runs}) + "\n"

    def _csv(self) -> str:
        names = [f.name for f in fields(RunRecord) if f.name not in ("history", "path")]
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(names)
        for run in self.runs:
            values = (getattr(run, name) for name in names)
            writer.writerow(
                [_as_text(v) if isinstance(v, str) else v if v == v else "" for v in values]
            )
        return text.getvalue()


def make_folder(folder: PathLike) -> Path:
    path = as_path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made a folder ({error.strerror})") from None
    return path


def _cell(runs: list[RunRecord], name: str) -> str:
    if name.endswith("seconds"):
        return figure(1e3 * median(runs, name))
    return figure(round(median(runs, name), 8), 5 if name in ("cost", "length") else 3)


def _as_text(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from taking the cell for a formula."""
    return f"'{cell}" if FORMULA_START.match(cell) else cell


def _write(path: Path, text: str) -> None:
    with atomic_write(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
