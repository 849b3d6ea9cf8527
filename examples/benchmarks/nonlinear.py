"""Nonlinear problems against SUNDIALS' IDA and NGSolve, at equal errors.

Each side has a few settings, from cheap to costly, near the best that we found. The first that
reaches the error counts. If none does, the last gives a lower bound on that side's time.
"""

from functools import partial

from bdf2 import by_ngsolve
from common import ratio, timed
from ida import by_ida, directly, preconditioned
from nonlinear_cases import CASES, by_slabs, by_tolerance

RUNS = {
    "given slabs": by_slabs,
    "a tolerance": by_tolerance,
    "IDA with its SuperLU": lambda case, tolerance: by_ida(case, directly, tolerance),
    "IDA with GMRES": lambda case, tolerance: by_ida(case, preconditioned, tolerance),
    "NGSolve": by_ngsolve,
}
TARGETS = {"IDA with its SuperLU": ">= 1", "IDA with GMRES": ">= 1", "NGSolve": ">= 2"}
REFERENCES = {
    "smooth steel": ("IDA with GMRES", 3e-8),
    "steel with its peak": ("IDA with GMRES", 1e-7),
    "freezing": ("given slabs", 1, 32, 2, 1e-3),
}
#: For each case and error, the settings of each of the runs.
SETTINGS = {
    ("smooth steel", 1e-3): [
        [(1, 1, 3, 1e-3), (2, 1, 2, 1e-3)],
        [(2, 3e-2), (2, 1e-2)],
        [(2e-3,), (1e-3,)],
        [(5e-3,), (2e-3,)],
        [(6, 3e-4), (6, 1e-4), (8, 1e-4)],
    ],
    ("smooth steel", 1e-5): [
        [(3, 2, 2, 3e-5), (3, 2, 2, 1e-5)],
        [(3, 2.5e-4), (3, 2e-4), (3, 1e-4)],
        [(2e-5,), (1e-5,)],
        [(2e-5,), (1e-5,)],
        [(60, 1e-7)],
    ],
    ("steel with its peak", 1e-3): [
        [(1, 3, 2, 2e-3), (1, 3, 2, 1e-3)],
        [(3, 1e-2), (1, 3e-3)],
        [(5e-4,), (3e-4,), (1e-4,)],
        [(5e-4,), (3e-4,)],
        [(10, 3e-4), (10, 1e-4)],
    ],
    ("steel with its peak", 1e-5): [
        [(2, 7, 2, 1e-5), (2, 8, 1, 1e-5), (2, 8, 1, 3e-6)],
        [(3, 5e-6), (3, 2e-6)],
        [(3e-6,), (1e-6,), (3e-7,)],
        [(2e-6,), (1e-6,)],
        [(50, 1e-6)],
    ],
    ("freezing", 1.1e-2): [
        [(1, 8, 1, 1e-2), (1, 9, 1, 1e-2), (1, 9, 1, 3e-3)],
        [(1, 8e-3)],
        [],
        [(1e-2,)],
        [(20, 3e-3), (24, 1e-2)],
    ],
}


def time_to_reach(error, run, settings, case, reference):
    """The seconds, and the error that was reached."""
    for setting in settings:
        seconds, values = timed(partial(run, case, *setting))
        reached = abs(values - reference).max() / case.range
        if reached <= error:
            if seconds < 5:
                seconds = min(seconds, timed(partial(run, case, *setting))[0])
            break
    return seconds, reached


references = {name: RUNS[run](CASES[name], *rest) for name, (run, *rest) in REFERENCES.items()}
for (name, error), all_settings in SETTINGS.items():
    print(f"  {name}, to {error:g} of the range")
    times = {}
    for (who, run), settings in zip(RUNS.items(), all_settings, strict=True):
        if settings:
            seconds, reached = time_to_reach(error, run, settings, CASES[name], references[name])
            times[who] = seconds
            note = f"error {reached:.1e}" + (", so a lower bound" if reached > error else "")
            ratio(f"  {who} ({note})", seconds, times["given slabs"], TARGETS.get(who, ""))
    best = min(seconds for who, seconds in times.items() if who.startswith("IDA"))
    ratio("  IDA at its best / a tolerance", best, times["a tolerance"], ">= 1.5")
