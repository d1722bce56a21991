"""The manual's code runs, its links lead somewhere, and its reference is complete."""

import ast
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

import planner

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
REFERENCE = ROOT / "docs" / "api"
FENCED = re.compile(r"(?ms)^ *```(\w*)\n(.*?)^ *```$")
LINK = re.compile(r"\]\(([^)\s]+)[^)]*\)|(?:src|href)=\"([^\"]+)\"|^\[[^\]]+\]: (\S+)", re.M)


def script(page):
    """The page's Python blocks, each on its own lines so that a traceback points into the page."""
    text, source = page.read_text("utf-8"), ""
    for block in FENCED.finditer(text):
        if block[1] == "python":
            source += "\n" * (text.count("\n", 0, block.start(2)) - source.count("\n")) + block[2]
    return source


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", list(filter(script, PAGES)), ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", script(page)],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUTF8": "1", "MPLBACKEND": "agg"},
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )
    assert done.returncode == 0, f"in {page.name}:\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_resolve(page):
    broken = []
    for match in LINK.finditer(re.sub(r"`[^`\n]*`", "", prose(page))):
        link = urlsplit(match[match.lastindex])
        if link.scheme:
            continue
        target = page.parent / unquote(link.path) if link.path else page
        has_anchor = link.fragment and target.suffix == ".md"
        if not target.exists() or (has_anchor and unquote(link.fragment) not in anchors(target)):
            broken.append(link.geturl())
    assert broken == []


def test_the_names_in_the_prose_exist():
    named = {name for page in PAGES for name in re.findall(r"`planner\.(\w+)", prose(page))}
    modules = {path.stem for path in (ROOT / "planner").iterdir()}
    assert named and named - modules - set(planner.__all__) == set()


def public_paths():
    """The full names in the reference's table of import paths."""
    rows = re.findall(r"(?m)^\| `(planner\.[\w.]+)` \|(.*)", prose(REFERENCE / "index.md"))
    return {f"{home}.{name}" for home, names in rows for name in re.findall(r"`(\w+)`", names)}


def test_the_reference_has_every_top_level_name():
    text = "\n".join(map(prose, REFERENCE.glob("*.md")))
    assert sorted(re.findall(r"(?m)^::: planner\.(\w+)$", text)) == planner.__all__


def test_the_public_import_paths_exist():
    paths = public_paths()
    assert paths and all(pkgutil.resolve_name(path) is not None for path in paths)


def test_the_manual_and_the_scripts_import_only_what_is_public():
    scripts = [path.read_text("utf-8") for path in (ROOT / "scenarios").glob("*.py")]
    imported = {
        f"{node.module}.{alias.name}"
        for source in [*map(script, PAGES), *scripts]
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("planner.")
        for alias in node.names
    }
    paths = public_paths()
    modules = {path.rpartition(".")[0] for path in paths}
    assert imported and imported - paths - modules == set()
