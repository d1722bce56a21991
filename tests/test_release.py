"""What was released keeps working. release/record.py wrote the record with the release itself."""

import inspect
import json
import pkgutil
import re

import pytest
import test_docs
from release import record

import planner


def recorded(name):
    return json.loads((record.HERE / name).read_text("utf-8"))


def differences(old, new, place=""):
    """Where `new` lacks or alters something of `old`. It may have more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        pairs = [(key, old[key], new.get(key, "missing")) for key in old]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = list(zip(range(len(old)), old, new, strict=True))
    else:
        return [] if old == new else [f"{place}: {old!r} became {new!r}"]
    return [found for key, *pair in pairs for found in differences(*pair, f"{place}/{key}")]


def accepts(function, released):
    """Whether every call that fitted the `released` parameters fits `function`."""
    signature, today = inspect.signature(function), record.parameters(function)
    named = [name for name in released if name not in ("...", "**")]
    counted = [name.rstrip("=") for name in named if not name.startswith("*")]
    try:
        signature.bind(**{name.strip("*="): None for name in named})
        signature.bind(**{name.strip("*"): None for name in named if not name.endswith("=")})
    except TypeError:
        return False
    in_order = [name.rstrip("=") for name in today[: len(counted)]] == counted
    return in_order and set(released) - set(named) <= set(today)


def still_works(path, released):
    home, _, name = path.rpartition(".")
    try:
        value = pkgutil.resolve_name(path)
    except (ImportError, AttributeError):  # a field without a default is on instances only
        owner = pkgutil.resolve_name(home)
        return released is None and inspect.isclass(owner) and name in record.attributes(owner)
    if released is None or released == record.parameters(value):
        return True
    return accepts(value, released)


CONTENTS, COSTS = recorded("contents.json"), recorded("costs.json")
_, *SECTIONS = re.split(r"(?m)^## (\S+\.md)$", (record.HERE / "manual.txt").read_text("utf-8"))
MANUAL = dict(zip(SECTIONS[::2], SECTIONS[1::2], strict=True))


@pytest.mark.parametrize("name", CONTENTS)
def test_a_saved_file_opens_unchanged(name):
    load = planner.load_plan if name.startswith("plans/") else planner.load
    assert differences(CONTENTS[name], record.plain(load(record.HERE / name))) == []


@pytest.mark.parametrize("kind", ["json", "csv", "yaml"])
def test_a_saved_plan_still_passes(kind):
    scenario = planner.load(record.HERE / "scenarios" / "short.json")
    plan = planner.load_plan(record.HERE / "plans" / f"solved.{kind}", scenario)
    verdict = planner.Verifier(scenario).check(plan.times, plan.states, plan.controls)
    assert verdict.faults == ()
    assert verdict.cost == pytest.approx(CONTENTS["plans/solved.json"]["cost"], rel=1e-9)


def test_public_names_accept_what_they_accepted():
    interface = recorded("interface.json")
    assert [path for path in interface if not still_works(path, interface[path])] == []


@pytest.mark.parametrize(
    ("function", "fits"),
    [
        (lambda a, b=0, new=0, *, c=0, other=0: None, True),
        (lambda a, b=0, **options: None, True),
        (lambda a, new=0, b=0, *, c=0: None, False),
        (lambda a, b, *, c=0: None, False),
        (lambda a, *, b=0, c=0: None, False),
        (lambda a, b=0, *, c=0, new: None, False),
        (lambda a, b=0: None, False),
    ],
)
def test_only_optional_parameters_may_be_added(function, fits):
    assert accepts(function, ["a", "b=", "*c="]) == fits


def test_commands_accept_what_they_accepted():
    today = record.commands()
    for command, flags in recorded("commands.json").items():
        assert [flag for flag in flags if not {flag, f"{flag}="} & {*today[command]}] == []
        assert {flag for flag in today[command] if not flag.endswith("=")} <= set(flags)


@pytest.mark.parametrize("name", MANUAL)
def test_the_released_manual_runs(name, tmp_path):
    page = tmp_path / name
    page.write_text(MANUAL[name], "utf-8")
    assert test_docs.script(page)
    test_docs.test_the_code_runs(page, tmp_path)


@pytest.mark.parametrize("name", COSTS)
def test_an_example_costs_no_more_than_it_did(name):
    plan = planner.plan(planner.example(name), time_limit=600)
    assert plan.solved, plan.message
    assert plan.cost <= 1.005 * COSTS[name] + 1e-15  # two of them are zero, but for rounding
