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
NOTICE = "no C compiler was found"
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


def use(programs: Path, folder: Path, *, compiler: bool) -> None:
    """Run the README's first example, then the commands."""
    folder.mkdir()
    example = re.search(r"(?ms)^```python\n(.*?)^```", (ROOT / "README.md").read_text("utf-8"))
    require(example, "README.md has no Python example")
    (folder / "example.py").write_text(example[1], encoding="utf-8")
    variables = {
        "PATH": os.pathsep.join([str(programs), *(os.get_exec_path() if compiler else [])]),
        "PLANNER_CACHE": str(folder / "cache"),
        "MPLCONFIGDIR": str(folder.parent / "matplotlib"),
    }
    # Matplotlib remarks on a slow first search for fonts, which is no notice of ours.
    run("python", "-c", "import matplotlib.font_manager", folder=folder, **variables)
    scenario = run("planner", "example", "field", folder=folder, **variables).stdout
    (folder / "bundled.yaml").write_text(scenario, encoding="utf-8")
    for command in (["python", "example.py"], ["planner", "plan", "bundled.yaml"]):
        notices = run(*command, folder=folder, **variables).stderr.splitlines()
        expected = [] if compiler else [True]
        require([NOTICE in line for line in notices] == expected, f"{command} said {notices}")
    kernels = list(folder.glob("cache/*.so"))
    require(bool(kernels) == compiler, f"{len(kernels)} kernels were compiled")


def main() -> None:
    require(any(map(shutil.which, ["cc", "gcc", "clang"])), "this check needs a C compiler")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        venv.create(scratch / "venv", with_pip=True, symlinks=True)
        programs = scratch / "venv" / "bin"
        pip = (programs / "python", "-m", "pip")
        sources = {"wheel": build_wheel(pip[0], scratch), "git": f"git+{ROOT.as_uri()}"}
        for kind, source in sources.items():
            run(*pip, "install", "--no-compile", source, folder=scratch)
            for compiler in (True, False):
                use(programs, scratch / f"{kind}-{compiler}", compiler=compiler)
                print(f"installed from {kind}, {'with' if compiler else 'without'} a compiler: ok")
            run(*pip, "uninstall", "--yes", "homotopy-planner", folder=scratch)


if __name__ == "__main__":
    main()
