"""Multi-echo scans, and the times of a cloud's points."""

import numpy as np
import pytest

from percept_ros import Cloud, InputError
from percept_ros.conversions.clouds import cloud_from_message
from percept_ros.conversions.echoes import scan_from_echoes
from support.range_sensors import cloud_message, scan_message
from support.rooms import room_scan

STAMP = 1.7e9
TIMES = np.linspace(0, 0.1, 50)


def test_dust_and_reflections_give_way_to_the_wall():
    scan, rng = room_scan(), np.random.default_rng(0)
    echoes = [[r] for r in scan.ranges]
    for beam in range(0, len(echoes), 3):
        echoes[beam].insert(0, rng.uniform(0.2, 0.8 * scan.ranges[beam]))
    for beam in echoes[100:200]:
        beam.append(beam[-1] + 1)
    assert scan_from_echoes(scan_message(scan, echoes)).ranges == pytest.approx(scan.ranges)


@pytest.mark.parametrize("last", [[4], [np.nan, 0, 4, 1000], [4] * 100])
def test_empty_and_invalid_echoes_are_no_returns(last):
    scan = scan_from_echoes(scan_message(room_scan(stamp=3), [[], [np.inf], [np.nan], last]))
    assert scan.ranges == pytest.approx([np.nan, np.inf, np.nan, 4], nan_ok=True)
    assert (scan.stamp, scan.frame_id) == (3, "laser")


def test_a_scan_without_beams_is_empty_and_one_without_angles_is_refused():
    assert not len(scan_from_echoes(scan_message(room_scan(), [])).ranges)
    message = scan_message(room_scan(), [[1], [1, 2]])
    message.angle_increment = 0
    with pytest.raises(InputError, match="angle_increment is 0"):
        scan_from_echoes(message)


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("t", (TIMES * 1e9).astype("u4"), TIMES),
        ("time", (TIMES - 0.1).astype("f4"), TIMES - 0.1),
        ("stamps", TIMES.astype("f4"), TIMES),
        ("timestamp", STAMP + TIMES, TIMES),
        ("timestamp", (STAMP + TIMES) * 1e9, TIMES),
        ("timestamp", 2e9 + TIMES, None),
        ("time", TIMES * np.nan, None),
        ("intensity", TIMES, None),
    ],
)
def test_the_times_of_points_are_read_as_drivers_write_them(name, values, expected):
    cloud = cloud_from_message(cloud_message(Cloud(np.ones((50, 3)), STAMP), **{name: values}))
    assert cloud.times == pytest.approx(expected, abs=1e-6)
