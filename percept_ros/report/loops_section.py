"""The report's section on loop closures: where they are, and the pairs of frames."""

from collections.abc import Callable
from typing import Any

import numpy as np

from percept_ros.report.album import jpeg
from percept_ros.report.page import Section, encoded
from percept_ros.report.sample import EvenSample

_MAX_PICTURES = 200


class LoopsSection:
    def __init__(self) -> None:
        self._frames = self._last = 0
        self._pairs: list[tuple[int, int]] = []
        self._shown: EvenSample[dict[str, Any]] = EvenSample(_MAX_PICTURES)

    def add(self, index: int, closures: np.ndarray, draw: Callable[[], np.ndarray]) -> None:
        """One frame's result. `draw` makes the picture of its closure, if that is wanted."""
        self._frames, self._last = self._frames + 1, index
        if len(closures):
            self._pairs.append(closures[["query", "match"]][0].item())
            row = dict(zip(closures.dtype.names or (), closures[0].item(), strict=True))
            shown = {name: row[name] for name in ("query", "match", "probability", "inliers")}
            self._shown.offer(lambda: {**shown, "picture": encoded(jpeg(draw()))})

    @property
    def summary(self) -> str:
        return f"{len(self._pairs)} loop closures in {self._frames} frames"

    def section(self) -> Section:
        data = {
            "frames": self._last + 1,
            "pairs": self._pairs,
            "shown": self._shown.items,
            "stride": self._shown.stride,
        }
        return Section("loops", "Loop closures", self.summary, data)
