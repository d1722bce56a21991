"""Run benchmarks, and rewrite their sections of docs/benchmarks.md. Keep the machine idle."""

import argparse
import os
import platform
import re
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from benchmarks import (
    acados_peer,
    classics,
    driving,
    explicit_laws,
    hock_schittkowski,
    kernel,
    mpc,
    peer_arms,
    peer_dubins,
    peer_optimisers,
    peer_scaling,
    peer_sets,
    peer_space,
    planning,
    polynomials,
    release,
    sparse_programs,
    spatial,
    trackers,
)
from benchmarks.results import Section, Settings

DOCS = Path(__file__).parent.parent / "docs"
SECTIONS: dict[str, Callable[[Settings], Section | str]] = {
    "release": release.section,
    "planning": planning.section,
    "drives": driving.section,
    "published": peer_sets.published_section,
    "optimisers": peer_optimisers.section,
    "sets": peer_sets.section,
    "dubins": peer_dubins.section,
    "scaling": peer_scaling.section,
    "dynobench-spatial": spatial.dynobench_section,
    "flights": spatial.flights_section,
    "space-peers": peer_space.section,
    "arms": spatial.arms_section,
    "arm-peers": peer_arms.section,
    "kernel": lambda _: kernel.run(),
    "mpc": lambda settings: mpc.run(settings.data, settings.release),
    "explicit": lambda _: explicit_laws.run(),
    "acados": lambda settings: acados_peer.run(quick=settings.quick),
    "trackers": lambda _: trackers.run(),
    "classics": classics.section,
    "hock-schittkowski": hock_schittkowski.section,
    "polynomials": polynomials.section,
    "sparse": sparse_programs.section,
}
MARK = re.compile(r"^<!-- ([\w-]+) -->$", re.MULTILINE)


def opening() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    return (
        "# Benchmarks\n\n"
        "`python -m benchmarks [SECTION...] --data FOLDER --release PYTHON` writes this page. It "
        "needs the `compare` and `test` extras and the [public sets](data.md). "
        "[Comparing planners](comparing.md) says what each peer is given. Measured on one thread "
        f"of {os.cpu_count()} cores ({names[0] if names else platform.machine()}), with "
        f"{platform.system()}, Python {platform.python_version()} and CasADi {version('casadi')}. "
        "The machine's speed drifts, so trust ratios over times."
    )


def rewrite(page: Path, name: str, text: str) -> None:
    """Replace one section of `page`, and keep the others."""
    _, *parts = MARK.split(page.read_text(encoding="utf-8") if page.exists() else "")
    texts = dict(zip(parts[::2], parts[1::2], strict=True)) | {name: text}
    sections = [f"<!-- {key} -->\n\n{texts[key].strip()}" for key in SECTIONS if key in texts]
    page.write_text("\n\n".join([opening(), *sections]) + "\n", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--data", type=Path, help="the folder of public sets (docs/data.md)")
    parser.add_argument("--release", type=Path, help="a Python that has the first release")
    parser.add_argument("--docs", type=Path, default=DOCS, help="where the page is written")
    parser.add_argument("--quick", action="store_true", help="a few small runs, which mean little")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section is called {', '.join(sorted(unknown))}")
    if options.data and not all((options.data / name.lower()).is_dir() for name in peer_sets.SETS):
        parser.error(f"--data: {options.data} must hold the folders barn, dynobench and tpcap")
    if options.quick and options.docs == DOCS:
        parser.error("--quick: give --docs another folder, so that the manual keeps its figures")
    options.docs.mkdir(parents=True, exist_ok=True)
    settings = Settings(options.data, options.quick, options.docs, options.release)
    for name in options.sections or SECTIONS:
        begun, result = time.monotonic(), SECTIONS[name](settings)
        text = result if isinstance(result, str) else result.markdown(settings, name)
        rewrite(options.docs / "benchmarks.md", name, text)
        print(text, f"({name} took {time.monotonic() - begun:.0f} s)", sep="\n\n", file=sys.stderr)


if __name__ == "__main__":
    main()
