"""Install the last commit from a wheel and from a git URL, and use it outside the checkout.

The environment is new and holds no extras, so an undeclared dependency shows too.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# These would let the checkout or a compiler in by another door, or slow every start.
UNSET = ("CC", "PYTHONPATH", "PYTHONDONTWRITEBYTECODE")


def run(*command: object, folder: Path, **variables: str) -> subprocess.CompletedProcess[str]:
    environment = {key: value for key, value in os.environ.items() if key not in UNSET}
    words = [str(word) for word in command]
    done = subprocess.run(
        words, cwd=folder, env=environment | variables, capture_output=True, text=True
    )
    require(done.returncode == 0, f"{' '.join(words)} failed:\n{done.stdout}{done.stderr}")
    return done


def require(condition: object, complaint: str) -> None:
    if not condition:
        sys.exit(complaint)


def build_wheel(python: Path, scratch: Path) -> Path:
    """From a clone, so that no stale build folder can supply a file."""
    run("git", "clone", ROOT, "clone", folder=scratch)
    run(python, "-m", "pip", "wheel", "--no-deps", "./clone", folder=scratch)
    (wheel,) = scratch.glob("*.whl")
    tracked = run("git", "ls-files", "planner", folder=scratch / "clone").stdout.splitlines()
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    difference = sorted(shipped ^ {*tracked, "planner/py.typed"})
    require(not difference, f"the wheel and the package differ in {difference}")
    shutil.rmtree(scratch / "clone")
    return wheel


def use(programs: Path, folder: Path) -> None:
    """Run the README's first example, then the commands, with no compiler on the PATH."""
    folder.mkdir()
    example = re.search(r"(?ms)^```python\n(.*?)^```", (ROOT / "README.md").read_text("utf-8"))
    require(example, "README.md has no Python example")
    (folder / "example.py").write_text(example[1], encoding="utf-8")
    variables = {
        "PATH": str(programs),
        "PLANNER_CACHE": str(folder.parent / "cache"),
        "MPLCONFIGDIR": str(folder.parent / "matplotlib"),
    }
    # Matplotlib remarks on a slow first search for fonts, which is no notice of ours.
    run("python", "-c", "import matplotlib.font_manager", folder=folder, **variables)
    scenario = run("planner", "example", "field", folder=folder, **variables).stdout
    (folder / "bundled.yaml").write_text(scenario, encoding="utf-8")
    for command in (["python", "example.py"], ["planner", "plan", "bundled.yaml"]):
        done = run(*command, folder=folder, **variables)
        require(not done.stderr, f"{command} said {done.stderr}")
    require("iterations, compiled" in done.stdout, f"no machine code ran:\n{done.stdout}")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        venv.create(scratch / "venv", with_pip=True, symlinks=True)
        programs = scratch / "venv" / "bin"
        pip = (programs / "python", "-m", "pip")
        sources = {"wheel": build_wheel(pip[0], scratch), "git": f"git+{ROOT.as_uri()}"}
        for kind, source in sources.items():
            run(*pip, "install", "--no-compile", source, folder=scratch)
            use(programs, scratch / kind)
            print(f"installed from {kind}: ok")
            run(*pip, "uninstall", "--yes", "homotopy-planner", folder=scratch)


if __name__ == "__main__":
    main()
