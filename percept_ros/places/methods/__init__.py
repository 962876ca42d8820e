"""The methods of place recognition. Each is the class `_CLASSES[NAME]` of NAME.py."""

import importlib

from percept_ros.core.errors import ParameterError
from percept_ros.places.methods.base import Method
from percept_ros.places.parameters import LoopParameters

_CLASSES = {
    "auto": "Auto",
    "binary_words": "BinaryWords",
    "vocabulary_tree": "VocabularyTree",
    "fabmap": "FabMap",
    "seqslam": "SeqSlam",
}


def make_method(parameters: LoopParameters) -> Method:
    name = parameters.method
    kind = getattr(importlib.import_module(f"{__name__}.{name}"), _CLASSES[name])
    if parameters.vocabulary and not kind.takes_vocabulary:
        raise ParameterError(
            f"method {name} takes no vocabulary: use binary_words, vocabulary_tree or fabmap"
        )
    method: Method = kind(parameters)
    return method
