"""Collects the faults of a recording's scans, and gives one warning for each kind.

An *episode* is a run of scans that have the same kind of fault. Scans are counted by the index of
their pose, which leaves out skipped messages. The warnings name messages, as all others do.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from percept_ros.report.sections.pose_history import WarningSpan
from percept_ros.slam import faults

# The values below were chosen, not fitted to data.
# Episodes that are closer together than this (s) count as one, or as cause and effect. It is about
# the time that the scans take to reveal a fault of odometry.
_MAX_PAUSE = 2.0
# A warning lists the places of at most this many episodes.
_MAX_LISTED = 3


@dataclass
class Episode:
    """The indices of an episode's first and last pose, and the text of its fault at the last."""

    first: int
    last: int
    text: str


class FaultLog:
    """Call `add` for each pose in order, and then `warnings`."""

    def __init__(self) -> None:
        self.episodes: dict[str, list[Episode]] = {}
        """The episodes so far by kind, in order. The caller may amend them."""

    def add(self, pose_index: int, problems: Mapping[str, str]) -> None:
        """Notes the faults at one pose, which `problems` has as a text for each kind."""
        for kind, text in problems.items():
            episodes = self.episodes.setdefault(kind, [])
            if episodes and episodes[-1].last >= pose_index - 1:
                episodes[-1].last, episodes[-1].text = pose_index, text
            else:
                episodes.append(Episode(pose_index, pose_index, text))

    def warnings(self, times: np.ndarray, messages: Sequence[int]) -> list[WarningSpan]:
        """Returns (first, last, text) for each episode, in order. A kind's texts are all the same.

        For each pose, `times` has the rising time (s) since the first, and `messages` the index of
        its message. An episode that another fault has caused is left to that fault's warning.
        """
        joined = {kind: _join(episodes, kind, times) for kind, episodes in self.episodes.items()}
        lost_counts = dict.fromkeys(joined, 0)
        own: dict[str, list[Episode]] = {}
        for kind, episodes in joined.items():
            for episode in episodes:
                if (cause := _cause(episode, kind, joined, times)) is None:
                    own.setdefault(kind, []).append(episode)
                elif kind == faults.POSE_LOST:
                    lost_counts[cause] += episode.last + 1 - episode.first
        spans = []
        for kind, episodes in own.items():
            text = _describe(kind, episodes, times, messages)
            if lost_counts[kind]:
                text += f"; the pose is lost for {lost_counts[kind]} scans because of that"
            spans += [(episode.first, episode.last, text) for episode in episodes]
        return sorted(spans)


def _join(episodes: Sequence[Episode], kind: str, times: np.ndarray) -> list[Episode]:
    """Joins the episodes of a fault that comes and goes."""
    joined: list[Episode] = []
    for episode in episodes:
        if joined and kind not in faults.EVENTS and _are_close(joined[-1], episode, times):
            joined[-1] = replace(episode, first=joined[-1].first)
        else:
            joined.append(episode)
    return joined


def _are_close(one: Episode, other: Episode, times: np.ndarray) -> bool:
    """Whether two episodes overlap, or follow each other closely."""
    end, start = min(one.last, other.last), max(one.first, other.first)
    return start <= end + 1 or bool(times[start] - times[end] <= _MAX_PAUSE)


def _cause(
    episode: Episode, kind: str, episodes: Mapping[str, Sequence[Episode]], times: np.ndarray
) -> str | None:
    """The kind of the fault that has caused an `episode` of this `kind`, if there is one."""
    for cause in faults.CAUSES.get(kind, ()):
        for other in episodes.get(cause, ()):
            if kind in faults.EVENTS:
                is_effect = other.first - 1 <= episode.first <= other.last + 1
            elif cause in faults.ESTIMATED and kind != faults.DETACHED_LASER:
                end, start = replace(episode, first=episode.last), replace(other, last=other.first)
                is_effect = _are_close(end, start, times)
            elif kind == faults.POSE_LOST:  # It outlasts its cause, until the robot is found.
                is_effect = _are_close(replace(episode, last=episode.first), other, times)
            elif cause in faults.EVENTS:  # What goes on for long is a fault of its own.
                ends = (Episode(end, end, "") for end in (episode.first, episode.last))
                is_effect = all(_are_close(end, other, times) for end in ends)
            else:
                is_effect = _are_close(episode, other, times)
            if is_effect:
                return _cause(other, cause, episodes, times) or cause
    return None


def _describe(
    kind: str, episodes: Sequence[Episode], times: np.ndarray, messages: Sequence[int]
) -> str:
    """The warning for all `episodes` of one kind: what is wrong, and where."""

    def duration(episode: Episode) -> float:
        return float(times[episode.last] - times[max(episode.first - 1, 0)])

    def place(episode: Episode) -> str:
        first, last = episode.first, episode.last
        if first == last:
            return f"at {times[first]:.1f} s, message {messages[first]}"
        end = "s to the end" if last == len(times) - 1 else f"to {times[last]:.1f} s"
        return f"from {times[first]:.1f} {end}, messages {messages[first]} to {messages[last]}"

    if kind in faults.ESTIMATED:
        text = episodes[-1].text
    else:
        text = (max(episodes, key=duration) if kind == faults.GAP else episodes[0]).text
    if episodes[0].last - episodes[0].first == len(times) - 1:
        return text  # It concerns the whole recording.
    if len(episodes) == 1:
        # A jump of the stamps names its message itself.
        if kind in (faults.CLOCK_STEP, faults.RESTART):
            return f"{text} (at {times[episodes[0].first]:.1f} s)"
        return f"{text} ({place(episodes[0])})"
    places = [place(episode) for episode in episodes[:_MAX_LISTED]]
    if len(episodes) > _MAX_LISTED:
        places.append(f"and last {place(episodes[-1])}")
    return f"{text} ({len(episodes)} times: {'; '.join(places)})"
