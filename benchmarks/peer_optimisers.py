"""The homotopy against Fatrop, IPOPT and Algorithm 5.1, from the same guesses."""

import planner
from benchmarks import sets
from benchmarks.markdown import table, verdict
from benchmarks.results import Section, Settings, is_lower, solved, typical, wins
from planner.compare.comparison import figure, median

PAPER = ("paper-linear", "paper-dubins-two", "paper-dubins-ten")
SOLVERS = ("homotopy", "fatrop", "ipopt")
TARGETS = (0.3, 0.1)  # our time over Fatrop's and over IPOPT's
TIME_LIMIT = 2.0
PAPER_TIME_LIMIT = 10.0  # for Algorithm 5.1


def section(settings: Settings) -> Section:
    seeds, fields, slow_seeds = (2, 1, 1) if settings.quick else (20, 12, 3)
    problems = [sets.case(name) for name in PAPER[: 1 if settings.quick else None]]
    result, races = Section("Against Fatrop, IPOPT and Algorithm 5.1"), {}
    for scenarios, guesses, runs in (
        (problems, ("random", "line", "auto"), seeds),
        (list(sets.disc_fields(fields)), ("line", "route", "auto"), 1),
    ):
        peers = [name for guess in guesses for name in _names(guess)]
        comparison = planner.run_comparison(
            scenarios, peers=peers, runs=runs, time_limit=TIME_LIMIT
        )
        result.wins += wins(comparison)
        for name in comparison.scenarios if scenarios is problems else [None]:
            for guess in guesses:
                key = name or "disc fields", guess
                races[key] = [comparison.select(name, peer) for peer in _names(guess)]
    published = planner.run_comparison(
        problems, peers=["homotopy:random", "paper"], runs=slow_seeds, time_limit=PAPER_TIME_LIMIT
    )
    result.wins += wins(published)

    quick = {key: _is_quick(*race) for key, race in races.items()}
    good = {key: _is_good(*race) for key, race in races.items()}
    result.paragraphs = [
        f"Each of the paper's problems has {seeds} seeds, and each of {fields} fields of 30 "
        f"overlapping discs has one. A run has {TIME_LIMIT:g} s. `auto` is the default search over "
        "guesses; the other rows allow one guess. Times are medians over all runs, in ms, and for "
        "every solver include route search and verification. In brackets is the ratio for the "
        "optimiser alone, with its slot refills. The peers stop at a tolerance of 1e-6, and we at "
        "1-λ = 1e-9.",
        table(
            [
                "Problem",
                "Guess",
                "Ours",
                "Fatrop",
                "IPOPT",
                "Ours / Fatrop",
                "Ours / IPOPT",
                "Target",
            ],
            [[*key, *_times(*race), verdict(quick[key])] for key, race in races.items()],
        ),
        "Runs solved, and the median cost with a failure counted as infinite:",
        table(
            ["Problem", "Guess", "Ours", "Fatrop", "IPOPT", "Target"],
            [[*key, *map(_quality, race), verdict(good[key])] for key, race in races.items()],
        ),
        f"Algorithm 5.1 as published, from {slow_seeds} random guesses, with "
        f"{PAPER_TIME_LIMIT:g} s for each:",
        table(
            ["Problem", "Ours, ms", "Algorithm 5.1, ms", "Ratio", "Ours", "Algorithm 5.1"],
            [_against_paper(published, name) for name in published.scenarios],
        ),
    ]
    result.targets = [
        (target, f"in {sum(met.values())} of {len(met)} rows", all(met.values()))
        for target, met in (
            (f"At most {TARGETS[0]} of Fatrop's time and {TARGETS[1]} of IPOPT's", quick),
            ("Success no lower and median cost no higher than theirs", good),
        )
    ]
    return result


def _names(guess: str) -> list[str]:
    return [solver if guess == "auto" else f"{solver}:{guess}" for solver in SOLVERS]


def _ratio(ours, theirs, name="solve_seconds") -> float:
    return median(ours, name) / (median(theirs, name) or float("nan"))


def _is_quick(ours, *peers) -> bool:
    return all(_ratio(ours, theirs) <= most for theirs, most in zip(peers, TARGETS, strict=True))


def _is_good(ours, *peers) -> bool:
    return not any(
        solved(theirs) > solved(ours) or is_lower(typical(theirs, "cost"), typical(ours, "cost"))
        for theirs in peers
    )


def _times(ours, *peers) -> list[str]:
    return [figure(1e3 * median(runs, "solve_seconds")) for runs in (ours, *peers)] + [
        f"{_ratio(ours, theirs):.2f} ({_ratio(ours, theirs, 'optimiser_seconds'):.2f})"
        for theirs in peers
    ]


def _quality(runs) -> str:
    return f"{solved(runs)}/{len(runs)}, {figure(round(typical(runs, 'cost'), 6), 6)}"


def _against_paper(comparison, name: str) -> list[str]:
    both = [comparison.select(name, peer) for peer in comparison.peers]
    times = [figure(1e3 * median(runs, "solve_seconds")) for runs in both]
    return [name, *times, figure(_ratio(*both), 2), *map(_quality, both)]
