"""What a method of place recognition is given, and what it answers."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from percept_ros.places.features import Features
from percept_ros.places.parameters import LoopParameters
from percept_ros.places.store import PlaceStore
from percept_ros.places.verification import Verdict, verify


@dataclass(frozen=True, eq=False)
class Query:
    """Only the first `searchable` places may match, and at most `candidates` are verified.

    Unless the camera has `moved`, the frame adds nothing to the evidence of a sequence.
    """

    features: Features
    signature: bytes
    moved: bool
    searchable: int
    store: PlaceStore
    candidates: int

    def verify(self, place: int) -> Verdict:
        return verify(self.features, self.store.place(place).features)

    def best(self, scores: np.ndarray, count: int) -> list[int]:
        """The searchable places with the highest scores, best first."""
        return highest(scores[: self.searchable], count).tolist()


@dataclass(frozen=True, eq=False)
class Match:
    """The likeliest place, and the log-odds that the query shows it and no new place."""

    place: int
    log_odds: float
    verdict: Verdict

    @property
    def probability(self) -> float:
        return 1 / (1 + math.exp(min(-self.log_odds, 700)))


class Method(ABC):
    """Places are numbered from 0 in the order in which they are added."""

    takes_vocabulary: ClassVar[bool] = False
    frugal: ClassVar[bool] = False
    """Whether it trades features for time: three fifths as many, and strong corners only."""

    @abstractmethod
    def __init__(self, parameters: LoopParameters) -> None: ...

    def describe(self, image: np.ndarray, features: Features) -> bytes:
        """What the method needs of a frame besides its ORB features. It is stored with a place."""
        return b""

    @abstractmethod
    def add(self, signature: bytes, features: Features) -> None:
        """Enters a place: the latest query, or one from the database."""

    @abstractmethod
    def recognise(self, query: Query) -> tuple[np.ndarray, Match | None]:
        """The query's similarity to every place, and its likeliest match."""


def highest(scores: np.ndarray, count: int) -> np.ndarray:
    """The indices of the `count` highest scores, highest first, in linear time."""
    top = np.argpartition(-scores, count)[:count] if count < len(scores) else np.arange(len(scores))
    top.sort()
    return top[np.argsort(-scores[top], kind="stable")]


def likeliest(matches: list[Match]) -> Match | None:
    return max(matches, key=lambda match: match.log_odds, default=None)
