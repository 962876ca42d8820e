"""The data with which the report shows each pose's uncertainty, fit and state, and the warnings.

A long run is reduced to a sample of its poses that keeps every peak and every loss of tracking. The
script `assets/pose_history.js` displays the data, and documents its keys.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from percept_ros.report.page import to_base64
from percept_ros.slam.estimate import LOST, SEARCHING, TRACKING

WarningSpan = tuple[int, int, str]
"""The indices of the poses at which a fault began and ended, and the text of its warning."""

_STATES = (TRACKING, SEARCHING, LOST)  # From good to bad. The script has the same order.

# These limits were chosen to keep the page small.
# The poses are divided into this many groups, about one for each pixel of a plot.
_GROUPS = 1200
# Further warnings share one number. The top of the page still lists each of them.
_MAX_WARNINGS = 30

# A stamp that goes back by more than this (s) is a jump of the clock, and not a late scan.
_MAX_STEP_BACK = 1.0
# So is a gap that is longer than both this (s) and all scans together: it would fill the plots.
_MAX_GAP = 60.0
# The standard deviation (m or rad) that stands for a variance that is not finite.
_UNKNOWN_STD = 1000.0


def pose_history_data(
    poses: np.ndarray, warnings: Sequence[WarningSpan], centre: np.ndarray
) -> dict[str, Any]:
    """Returns the script's input for the n > 0 `poses`, with positions relative to `centre`.

    `poses` has the fields of `poses.csv`: stamp, x, y, yaw, var_x, cov_x_y, var_y, var_yaw, fit and
    state are used.
    """
    major, minor, direction, heading_std = _standard_deviations(poses)
    fit = np.nan_to_num(poses["fit"])
    states = np.select([poses["state"] == state for state in _STATES], range(len(_STATES)))
    group_size = -(-len(poses) // _GROUPS)
    spans = _spans_by_text(warnings, len(poses), group_size)

    kept = _extremes([major, heading_std, -fit, states == 1, states == 2], group_size)
    kept[-1] = True
    if len(changes := np.flatnonzero(np.diff(states))) <= _GROUPS:
        kept[changes] = kept[changes + 1] = True
    if len(ends := [end for rows in spans.values() for row in rows for end in row]) <= _GROUPS:
        kept[ends] = True
    else:
        kept[[rows[0][0] for rows in spans.values()]] = True

    times = elapsed_times(poses["stamp"])
    columns = {
        "index": np.arange(len(poses)),
        "time": times,
        "x": poses["x"] - centre[0],
        "y": poses["y"] - centre[1],
        "yaw": poses["yaw"],
        "majorStd": major,
        "minorStd": minor,
        "majorAngle": direction,
        "headingStd": heading_std,
        "fit": fit,
        "state": states,
    }
    return {
        "columns": {name: to_base64(c[kept].astype("<f4")) for name, c in columns.items()},
        "stamps": to_base64(poses["stamp"][kept].astype("<f8")),
        "counts": np.bincount(states, minlength=len(_STATES)).tolist(),
        "warnings": [
            {
                "text": text,
                "spans": to_base64(np.hstack([rows, times[np.array(rows)]]).astype("<f4")),
            }
            for text, rows in spans.items()
        ],
    }


def _standard_deviations(poses: np.ndarray) -> tuple[np.ndarray, ...]:
    """The error ellipse's two half axes (m) and direction (rad), and the heading's std (rad)."""
    limit = _UNKNOWN_STD**2
    var_x, var_y, var_yaw = (
        np.nan_to_num(poses[name], nan=limit).clip(0, limit)
        for name in ("var_x", "var_y", "var_yaw")
    )
    cov = np.nan_to_num(poses["cov_x_y"]).clip(-limit, limit)
    mean, spread = (var_x + var_y) / 2, np.hypot((var_x - var_y) / 2, cov)
    direction = np.arctan2(2 * cov, var_x - var_y) / 2
    return np.sqrt(mean + spread), np.sqrt((mean - spread).clip(0)), direction, np.sqrt(var_yaw)


def _extremes(series: Sequence[np.ndarray], group_size: int) -> np.ndarray:
    """A mask of each group's first index, and of those at which each (n,) series is largest."""
    count = len(series[0])
    starts = np.arange(0, count, group_size)
    kept = np.zeros(count, bool)
    kept[starts] = True
    for values in series:
        groups = np.pad(values, (0, -count % group_size), "edge").reshape(-1, group_size)
        kept[starts + groups.argmax(axis=1)] = True
    return kept


def elapsed_times(stamps: np.ndarray) -> np.ndarray:
    """The (n,) rising times (s) since the first stamp, without the jumps of the clock."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(stamps)
    forward = steps[np.isfinite(steps) & (steps > 0)]
    period = float(np.quantile(forward, 0.5)) if len(forward) else 1.0
    is_step = (steps >= -_MAX_STEP_BACK) & (steps <= max(_MAX_GAP, period * len(steps)))
    times = np.maximum.accumulate(np.append(0, np.cumsum(np.where(is_step, steps, period))))
    # Poses that share a time are spread evenly up to the next one.
    known = np.flatnonzero(np.diff(times, prepend=-1))
    end = times[-1] + period * (len(times) - known[-1])
    return np.interp(np.arange(len(times)), [*known, len(times)], [*times[known], end])


def _spans_by_text(
    warnings: Sequence[WarningSpan], count: int, max_gap: int
) -> dict[str, list[list[int]]]:
    """Each warning's [first, last] indices among `count` poses, in the order of time.

    Spans that are at most `max_gap` poses apart are joined.
    """
    ordered = sorted(warnings, key=lambda warning: min(warning[:2]))
    texts = list(dict.fromkeys(text for _, _, text in ordered))
    listed = set(texts[:_MAX_WARNINGS])
    further = f"{len(texts) - len(listed)} more, which the top of the page lists"
    spans: dict[str, list[list[int]]] = {}
    for *ends, text in ordered:
        first, last = sorted(min(max(int(end), 0), count - 1) for end in ends)
        rows = spans.setdefault(text if text in listed else further, [])
        if rows and first <= rows[-1][1] + max_gap:
            rows[-1][1] = max(rows[-1][1], last)
        else:
            rows.append([first, last])
    return spans
