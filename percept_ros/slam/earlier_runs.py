"""Keeps the maps of a node's earlier runs until they are saved.

A new run starts whenever a bag loops, which may go on for days. So a finished run is moved out of
memory to a temporary folder, and only a limited number of them are kept.
"""

import shutil
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from percept_ros.core.errors import describe
from percept_ros.slam.line_slam import LineSlam
from percept_ros.slam.state import SlamState

MAX_RUNS = 50
"""The most earlier runs that are kept. Chosen: at a few MB each, they fit any temporary folder."""


class _Run(NamedTuple):
    keyframe_count: int
    state: Path | SlamState  # The folder that holds it, or itself if that could not be written.


class EarlierRuns:
    """The states of finished runs, which are numbered from 1. Any thread may call the methods.

    Beyond `max_runs`, the smallest run other than the first and the latest is discarded. That, and
    any failure to store a run, is reported to `warn`.
    """

    def __init__(self, warn: Callable[[str], object], max_runs: int = MAX_RUNS) -> None:
        self._warn, self._max_runs = warn, max_runs
        self._thread = ThreadPoolExecutor(max_workers=1)  # Only it uses the attributes below.
        self._runs: dict[int, _Run] = {}
        self._run_count = 0
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def add(self, slam: LineSlam) -> None:
        """Takes over a run that gets no more scans. It returns at once."""
        self._thread.submit(self._store_or_warn, slam)

    def for_each(self, action: Callable[[int, SlamState, bool], object]) -> None:
        """Calls `action(number, state, is_latest)` for each run in order, and waits for that."""

        def call_for_each() -> None:
            for number, (_, state) in self._runs.items():
                loaded = SlamState.load(state) if isinstance(state, Path) else state
                action(number, loaded, number == max(self._runs))

        self._thread.submit(call_for_each).result()

    def close(self) -> None:
        """Discards all runs. Call it before the executor of their `LineSlam` is shut down."""
        self._thread.shutdown(cancel_futures=True)
        if self._folder:
            self._folder.cleanup()

    def _store_or_warn(self, slam: LineSlam) -> None:
        self._run_count += 1
        try:
            self._store(self._run_count, slam)
        except Exception as error:  # Nobody waits for this thread, so nobody else would see it.
            self._warn(f"the map of run {self._run_count} is lost: {error!r}")

    def _store(self, number: int, slam: LineSlam) -> None:
        slam.finish()
        state = slam.snapshot()
        if not len(state.poses):
            return
        self._runs[number] = _Run(len(state.poses), state)
        if len(self._runs) > self._max_runs:
            self._discard_smallest()
        try:
            self._folder = self._folder or tempfile.TemporaryDirectory(prefix="percept-runs-")
            folder = Path(self._folder.name, str(number))
            folder.mkdir()
            state.save(folder)
            self._runs[number] = _Run(len(state.poses), folder)
        except OSError as error:
            self._warn(f"the map of run {number} stays in memory: {describe(error)}")

    def _discard_smallest(self) -> None:
        _, *others, _ = self._runs
        number = min(others, key=lambda other: self._runs[other].keyframe_count)
        keyframe_count, state = self._runs.pop(number)
        if isinstance(state, Path):
            shutil.rmtree(state, ignore_errors=True)
        self._warn(
            f"only the maps of {self._max_runs} earlier runs are kept, so that of run {number}, "
            f"with {keyframe_count} keyframes, is discarded: save more often to keep them all"
        )
