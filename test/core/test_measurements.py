import numpy as np
import pytest

from percept_ros import Frame, InputError, Odometry, Scan


def test_only_returns_become_points():
    scan = Scan([2, np.nan, np.inf, 0, 3, 10, 0.05], 0, np.pi / 8, range_min=0.1, range_max=10)
    np.testing.assert_allclose(scan.points(), [[2, 0], [0, 3]], atol=1e-12)


def test_limits_left_at_zero_do_not_hide_the_scan():
    assert len(Scan([1, 2], 0, 0.1, range_min=np.nan, range_max=0).points()) == 2


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Scan([1, 2], 0, 0), "angle_increment is 0"),
        (lambda: Scan([1, 2], np.nan, 0.1), "not finite"),
        (lambda: Scan([1, 2], -3e38, 0.1), "angle_min, -3e.38 rad, is out of range"),
        (lambda: Scan(np.ones(360), 0, 1), "in degrees"),
        (lambda: Scan(np.ones((2, 2)), 0, 0.1), "one row"),
        (lambda: Scan(["far"], 0, 0.1), "must be numbers"),
        (lambda: Scan(np.ones(1_000_001), 0, 1e-9), "the limit is"),
        (lambda: Frame(np.zeros((4, 4, 3), np.uint8)), "grey uint8"),
        (lambda: Odometry(0, np.inf, 0), "not finite"),
    ],
)
def test_bad_measurements_name_their_fault(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
