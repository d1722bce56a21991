"""A comparison as one HTML file, with its figures inside and no script."""

import base64
import io
from collections.abc import Iterable
from html import escape
from importlib import resources
from string import Template
from typing import NamedTuple

from matplotlib.figure import Figure

from planner.compare import charts
from planner.compare.figures import LEGEND, figure, length_unit, median
from planner.compare.runs import RunRecord, RunStatus
from planner.planning.scenario import Scenario


class Section(NamedTuple):
    """One scenario's part of the page."""

    name: str
    scenario: Scenario
    runs: list[RunRecord]
    rows: list[list[str]]  # a header, then a row for each peer that can express the scenario
    notes: list[str]


def html(sections: list[Section], missing: dict[str, str]) -> str:
    """The page. `missing` says how to install each peer that did not run."""
    page = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    absent = (f"{peer} did not run; {remedy}" for peer, remedy in missing.items())
    overview = _overview(sections) if len(sections) > 1 else ""
    return Template(page).substitute(
        overview=overview + _notes(absent), sections="\n".join(map(_section, sections))
    )


def _overview(sections: list[Section]) -> str:
    rows = [["peer", "solved", "scenarios it took on", "median solve (ms)"]]
    every_run = [run for section in sections for run in section.runs]
    for peer in dict.fromkeys(run.peer for run in every_run):
        runs = [run for run in every_run if run.peer == peer]
        runs = [run for run in runs if run.status != RunStatus.UNSUPPORTED]
        able = f"{len({run.scenario for run in runs})}/{len(sections)}"
        solved = f"{sum(run.solved for run in runs)}/{len(runs)}"
        rows.append([peer, solved, able, figure(1e3 * median(runs, "solve_seconds"))])
    return "<h2>All scenarios</h2>\n" + _table(rows)


def _section(section: Section) -> str:
    name, scenario, every_run, rows, notes = section
    runs = {peer: [run for run in every_run if run.peer == peer] for peer, *_ in rows[1:]}
    weights = [f"{key} {value:g}" for key, value in vars(scenario.objective).items() if value]
    facts = f"Robot: {scenario.robot.name}. Objective: {', '.join(weights)}."
    if runs:
        facts += f" Time limit: {every_run[0].time_limit:g} s."
    if scenario.objective.miss:
        facts += " The goal is soft: the optimisers may stop short of it, but OMPL must reach it."
    if scenario.collision == "nodes":
        facts += " The optimisers keep clear at the nodes only, and OMPL all the way."
    parts = [
        f"<h2>{escape(name)}</h2>",
        f"<p>{escape(facts)}</p>",
        _table(rows),
        _notes([LEGEND, *notes]),
    ]
    if runs:
        parts.append(
            _image(charts.scores(runs), "Success rate, time to first solution, smoothness")
        )
        if any(run.solved for run in every_run):
            chart = charts.convergence(runs, unit=length_unit(scenario.robot))
            parts.append(_image(chart, "Cost and length against time"))
        parts.append(_image(charts.paths(scenario, runs), "Each peer's paths"))
    return "\n".join(parts)


def _table(rows: list[list[str]]) -> str:
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for row, tag in zip(rows, ["th"] + ["td"] * len(rows), strict=False)
    )
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def _notes(notes: Iterable[str]) -> str:
    return "".join(f'<p class="note">{escape(note)}</p>\n' for note in notes)


def _image(chart: Figure, description: str) -> str:
    picture = io.BytesIO()
    chart.savefig(picture, format="png", dpi=130)
    data = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'
