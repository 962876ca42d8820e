"""Helpers for the benchmarks: the folder of real recordings, timing, and Markdown tables."""

import os
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

DATA = Path(os.environ.get("PERCEPT_DATA", Path(__file__).parents[2] / "shared" / "data"))


def seconds_each(
    functions: Sequence[Callable[[Any], object]], inputs: Sequence[Any], rounds: int = 7
) -> list[float]:
    """Each function's mean seconds per input, in the fastest of `rounds` rounds.

    The functions alternate within a round, so that a change in machine load affects them alike.
    """
    best = [float("inf")] * len(functions)
    for _ in range(rounds):
        for k, function in enumerate(functions):
            start = time.perf_counter()
            for item in inputs:
                function(item)
            best[k] = min(best[k], (time.perf_counter() - start) / len(inputs))
    return best


def median_seconds(
    functions: Sequence[Callable[[Any], object]], inputs: Sequence[Any], rounds: int = 30
) -> list[float]:
    """Each function's median seconds for one call, over `rounds` alternating rounds."""
    seconds: list[list[float]] = [[] for _ in functions]
    for _ in range(rounds):
        for times, function in zip(seconds, functions, strict=True):
            for item in inputs:
                start = time.perf_counter()
                function(item)
                times.append(time.perf_counter() - start)
    return [statistics.median(times) for times in seconds]


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
