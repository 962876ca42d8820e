"""Seeded corruption of ROS messages, for fuzz tests."""

from array import array

import numpy as np
from sensor_msgs.msg import CompressedImage, Image

from percept_ros.ros.messages import time_message

FLOATS = [0.0, -0.0, 1e-38, 1e-6, 0.5, -1.0, 90.0, 1e9, 3e38, -3e38, np.inf, -np.inf, np.nan]
COUNTS = [0, 1, 2, 3, 7, 8, 100, 255, 4097, 2**31, 2**32 - 1]
TEXTS = ["", "mono16", "32FC1", "rgb8", "bayer_rggb8", "yuv422", "64FC4", "jpeg", "x", "é\n%s{}"]
STAMPS = [0, 1e-9, 5, 99.5, 2**31 - 1, -7]


def corrupt_field(message, rng):
    """Changes one field of the message, or of a message in it."""

    def pick(values):
        return values[rng.integers(len(values))]

    name, kind = pick(list(message.get_fields_and_field_types().items()))
    value = getattr(message, name)
    if name == "stamp":
        value = time_message(pick(STAMPS))
    elif isinstance(value, array | np.ndarray):
        numbers = np.array(value)
        hit = rng.random(len(numbers)) < pick([0.02, 0.5, 1])
        replacements = (
            rng.integers(0, 256, len(hit))
            if numbers.dtype == np.uint8
            else rng.choice(FLOATS, len(hit))
        )
        numbers[hit] = pick([replacements[hit], replacements[:1]]) if len(hit) else 0
        if isinstance(value, array):
            length = pick([len(hit)] * 4 + [0, 1, 3, len(hit) // 2, len(hit) + 1])
            numbers = array(value.typecode, np.resize(numbers, length).tobytes())
        value = numbers
    elif isinstance(value, list):
        if value and rng.random() < 0.8:
            corrupt_field(pick(value), rng)
        else:
            value = pick([value[1:], value * 2, []])
    elif isinstance(value, bool):
        value = not value
    elif isinstance(value, int):
        value = pick([*COUNTS, value // 2, value + 1]) % (256 if kind == "uint8" else 2**32)
    elif isinstance(value, float | str):
        value = pick(FLOATS if isinstance(value, float) else TEXTS)
    else:
        corrupt_field(value, rng)
    setattr(message, name, value)


def corrupted(message, rng):
    if isinstance(message, Image) and rng.random() < 0.3:  # Valid, but of another resolution.
        message.height, message.width = (int(rng.choice([1, 2, 9, 40, 120])) for _ in range(2))
    elif isinstance(message, Image) and rng.random() < 0.2:
        data = array("B", b"P5 160 120 255\n") + message.data
        message = CompressedImage(header=message.header, format="pgm", data=data)
    for _ in range(rng.integers(0, 4)):
        corrupt_field(message, rng)
    return message
