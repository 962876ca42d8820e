"""Collects the faults of a recording's scans, and gives one warning for each kind.

An *episode* is a run of scans that have the same kind of fault. Scans are counted by the index of
their pose, which leaves out skipped messages. The warnings name messages, as all others do.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from percept_ros.slam.faults import kinds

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


@dataclass(frozen=True)
class FaultWarning:
    """All that is to be said about one kind of fault."""

    text: str
    """What is wrong."""
    place: str
    """Where it happened, in words. It is empty if the fault concerns the whole recording."""
    episodes: list[Episode]

    def __str__(self) -> str:
        return f"{self.text} ({self.place})" if self.place else self.text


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

    def warnings(self, times: np.ndarray, messages: Sequence[int]) -> list[FaultWarning]:
        """Returns one warning for each kind of fault, in the order of their first episodes.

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
                elif kind == kinds.POSE_LOST:
                    lost_counts[cause] += episode.last + 1 - episode.first
        warnings = []
        for kind, episodes in own.items():
            text = _best_text(kind, episodes, times)
            if lost_counts[kind]:
                text += f"; the pose is lost for {lost_counts[kind]} scans because of that"
            warnings.append(FaultWarning(text, _places(kind, episodes, times, messages), episodes))
        return sorted(warnings, key=lambda warning: warning.episodes[0].first)


def _join(episodes: Sequence[Episode], kind: str, times: np.ndarray) -> list[Episode]:
    """Joins the episodes of a fault that comes and goes."""
    joined: list[Episode] = []
    for episode in episodes:
        if joined and kind not in kinds.EVENTS and _are_close(joined[-1], episode, times):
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
    for cause in kinds.CAUSES.get(kind, ()):
        for other in episodes.get(cause, ()):
            if kind in kinds.EVENTS:
                is_effect = other.first - 1 <= episode.first <= other.last + 1
            elif cause in kinds.ESTIMATED and kind != kinds.DETACHED_LASER:
                end, start = replace(episode, first=episode.last), replace(other, last=other.first)
                is_effect = _are_close(end, start, times)
            elif kind == kinds.POSE_LOST:  # It outlasts its cause, until the robot is found.
                is_effect = _are_close(replace(episode, last=episode.first), other, times)
            elif cause in kinds.EVENTS:  # What goes on for long is a fault of its own.
                ends = (Episode(end, end, "") for end in (episode.first, episode.last))
                is_effect = all(_are_close(end, other, times) for end in ends)
            else:
                is_effect = _are_close(episode, other, times)
            if is_effect:
                return _cause(other, cause, episodes, times) or cause
    return None


def _best_text(kind: str, episodes: Sequence[Episode], times: np.ndarray) -> str:
    """The text that stands for all `episodes` of one kind."""
    if kind == kinds.GAP:
        return max(episodes, key=lambda gap: times[gap.first] - times[gap.first - 1]).text
    return episodes[-1 if kind in kinds.ESTIMATED else 0].text


def _places(
    kind: str, episodes: Sequence[Episode], times: np.ndarray, messages: Sequence[int]
) -> str:
    """Says when and at which messages the `episodes` of one kind happened."""

    def place(episode: Episode) -> str:
        first, last = episode.first, episode.last
        if first == last:
            return f"at {times[first]:.1f} s, message {messages[first]}"
        end = "s to the end" if last == len(times) - 1 else f"to {times[last]:.1f} s"
        return f"from {times[first]:.1f} {end}, messages {messages[first]} to {messages[last]}"

    if len(episodes) > 1:
        places = [place(episode) for episode in episodes[:_MAX_LISTED]]
        if len(episodes) > _MAX_LISTED:
            places.append(f"and last {place(episodes[-1])}")
        return f"{len(episodes)} times: {'; '.join(places)}"
    (only,) = episodes
    if kind in (kinds.CLOCK_STEP, kinds.RESTART):  # Their texts name the message.
        return f"at {times[only.first]:.1f} s"
    return "" if only.last - only.first == len(times) - 1 else place(only)
