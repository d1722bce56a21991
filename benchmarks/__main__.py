"""Run every benchmark and write docs/benchmarks.md. The machine should be otherwise idle."""

import argparse
import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks import hock_schittkowski, kernel, mpc, peers, planning, trackers

PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return (
        f"{os.cpu_count()} cores of an {names[0] if names else platform.machine()}, "
        f"{platform.system()}, Python {platform.python_version()}, CasADi {version('casadi')}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public sets (docs/data.md)")
    data = parser.parse_args().data
    parts = [
        "# Benchmarks",
        "`python -m benchmarks --data FOLDER` writes this page; it needs the `compare` "
        "extra and the [public sets](data.md). [Comparing planners](comparing.md) says what each "
        f"peer is given. Measured on {machine()}. Its speed drifts, so trust ratios over times.",
    ]
    for section in (
        kernel.run,
        lambda: planning.run(data),
        lambda: mpc.run(data),
        lambda: peers.run(data),
        trackers.run,
        hock_schittkowski.run,
    ):
        parts.append(section().strip())
        print(parts[-1], end="\n\n", file=sys.stderr)
    PAGE.write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
