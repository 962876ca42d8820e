"""Parameters of loop detection."""

from dataclasses import dataclass

from percept_ros.core.parameters import Parameters, parameter


@dataclass(frozen=True)
class LoopParameters(Parameters):
    method: str = parameter(
        "auto",
        "How places are recognised.",
        choices=("auto", "binary_words", "vocabulary_tree", "fabmap", "seqslam"),
        fixed=True,
    )
    exclude_recent: int = parameter(
        30, "How many of the latest input frames cannot match.", unit="frames", limits=(0, 100000)
    )
    min_probability: float = parameter(0.99, "Least probability of a closure.", limits=(0, 1))
    max_features: int = parameter(1100, "Most features taken from a frame.", limits=(50, 10000))
    candidates: int = parameter(
        3, "How many of the most similar places are verified.", limits=(1, 100)
    )
    check_3d: bool = parameter(True, "With landmarks: refuse a match whose depths disagree.")
    orthophotos: bool = parameter(
        True, "With landmarks: also search by the dominant plane, seen head-on."
    )
    vocabulary: str = parameter(
        "",
        "Vocabulary file of binary_words, vocabulary_tree or fabmap; none learns one on the way.",
        fixed=True,
    )
    database: str = parameter(
        "", "File in which places are kept from one run to the next.", fixed=True
    )
    localize_only: bool = parameter(False, "Recognise the known places, and add none.")
