"""A simulated drive during which the robot's clock is set."""

from dataclasses import replace
from functools import cache

import numpy as np

from percept_ros.geometry.transforms import Transform
from percept_ros.simulation.swept_drive import SweptDrive

DRIVE = SweptDrive(speed=1.0)
SCAN_COUNT = 70
STAMPS = DRIVE.stamps[:SCAN_COUNT]
STEP_TIME = STAMPS[35] - 0.05
"""The true time of the step, on a straight leg."""


@cache
def measurements():
    """The drive's scans and odometry readings, with true stamps."""
    scans = [replace(scan, frame_id="base_link") for scan, _ in zip(DRIVE.scans(), STAMPS)]  # noqa: B905
    return scans, [reading for reading in DRIVE.odometry() if reading.stamp < STAMPS[-1] + 0.5]


def stepped_messages(size, through="/tf", skew=0.0, recorder_steps=False):
    """(topic, recording time, message) in order of arrival, with a step of `size` seconds.

    Odometry comes `through` "/tf", "/odom" or None. The scans' stamps step `skew` seconds later.
    """
    scans, odometry = measurements()
    messages = []
    for scan in scans:
        stamp = scan.stamp + size * (scan.stamp > STEP_TIME + skew)
        messages.append(("/scan", scan.stamp + 0.03, replace(scan, stamp=stamp)))
    for reading in odometry if through else ():
        message = replace(reading, stamp=reading.stamp + size * (reading.stamp > STEP_TIME))
        if through == "/tf":
            pose = message.x, message.y, message.yaw
            message = Transform.planar("odom", "base_link", pose, message.stamp)
        messages.append((through, reading.stamp, message))
    messages.sort(key=lambda message: message[1])
    return [
        (topic, time + size * (recorder_steps and time > STEP_TIME), message)
        for topic, time, message in messages
    ]


def true_odometry():
    """The (n, 3) odometry poses at the scans' true times."""
    rows = np.array([(r.stamp, r.x, r.y, r.yaw) for r in measurements()[1]])
    rows[:, 3] = np.unwrap(rows[:, 3])
    return np.column_stack([np.interp(STAMPS, rows[:, 0], column) for column in rows.T[1:]])
