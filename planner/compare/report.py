"""A comparison as one HTML file, with its figures inside and no script."""

import base64
import io
from collections.abc import Iterable
from html import escape
from importlib import resources
from string import Template

from matplotlib.figure import Figure

from planner.compare import charts
from planner.compare.comparison import LEGEND, Comparison, figure, median


def html(comparison: Comparison) -> str:
    page = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    absent = (f"{peer} did not run; {remedy}" for peer, remedy in comparison.missing.items())
    sections = [_section(comparison, name) for name in comparison.scenarios]
    overview = _overview(comparison) if len(sections) > 1 else ""
    return Template(page).substitute(
        overview=overview + _notes(absent), sections="\n".join(sections)
    )


def _overview(comparison: Comparison) -> str:
    rows = [["peer", "solved", "scenarios it can express", "median solve (ms)"]]
    for peer in comparison.peers:
        runs = [run for run in comparison.select(peer=peer) if run.status != "unsupported"]
        able = f"{len({run.scenario for run in runs})}/{len(comparison.scenarios)}"
        solved = f"{sum(run.solved for run in runs)}/{len(runs)}"
        rows.append([peer, solved, able, figure(1e3 * median(runs, "solve_seconds"))])
    return "<h2>All scenarios</h2>\n" + _table(rows)


def _section(comparison: Comparison, name: str) -> str:
    scenario, (rows, notes) = comparison.scenarios[name], comparison.summary(name)
    runs = {row[0]: comparison.select(name, row[0]) for row in rows[1:]}
    weights = [f"{key} {value:g}" for key, value in vars(scenario.objective).items() if value]
    facts = f"Robot: {scenario.robot.name}. Objective: {', '.join(weights)}."
    if runs:
        facts += f" Time limit: {comparison.select(name)[0].time_limit:g} s."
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
        if any(run.solved for run in comparison.select(name)):
            parts.append(_image(charts.convergence(runs), "Cost and length against time"))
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
