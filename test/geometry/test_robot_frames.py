"""The odometry, base and laser frames are found in tf, whatever they are called."""

import numpy as np
import pytest

from percept_ros import Odometry
from percept_ros.geometry.odometry_source import OdometrySource
from percept_ros.geometry.transforms import Transform

STEP = [1.0, 0.0, 0.0]


def add_tree(source, tree):
    """Adds links, written as `parent>child` if they move and `parent=child` if they are static."""
    for link in tree.split():
        frames = link.replace("=", ">").split(">")
        source.add_transforms([Transform.planar(*frames, STEP, 10.0)], static="=" in link)


def scan_for(source, seconds, laser="laser", start=10.0):
    for stamp in start + np.arange(0, seconds, 0.1):
        source.begin_scan(stamp, laser)


@pytest.mark.parametrize(
    ("tree", "laser", "odom", "base", "laser_x", "remedy"),
    [
        ("odom>base_link base_link=laser", "laser", "odom", "base_link", 1, None),
        ("/odom>/base_link /base_link>/laser", "/laser", "odom", "base_link", 1, None),
        ("odom>foot foot=base_link base_link=laser", "laser", "odom", "base_link", 1, None),
        ("base_footprint>base_link base_link=laser", "laser", None, "base_link", 1, None),
        ("odom>base_link", "laser", "odom", "base_link", None, None),
        ("odom>foot foot=top top=laser odom=dock", "laser", "odom", "foot", 2, "base_frame:=foot"),
        ("odom>foot", "laser", "odom", "foot", None, "base_frame:=foot"),
        ("odom>laser", "laser", "odom", "laser", 0, "base_frame:=laser"),
        ("chassis=laser", "laser", None, "chassis", 1, "base_frame:=chassis"),
        ("wheels>base_link base_link=laser", "laser", "wheels", "base_link", 1, "odom_frame:=wh"),
        ("wheels>body body>laser", "laser", "wheels", "body", 1, "base_frame:=body and odom_fr"),
        ("a>b b>base_link base_link=laser", "laser", None, "base_link", 1, None),
        (
            "world>odom_combined odom_combined>base_link base_link=laser",
            *("laser", "odom_combined", "base_link", 1, "odom_frame:=odom_combined"),
        ),
        (
            "a/odom>a/base_link a/base_link=a/laser b/odom>b/foot b/foot=b/base_link "
            "b/base_link=b/laser",
            *("b/laser", "b/odom", "b/base_link", 1, "base_frame:=b/base_link and odom_frame:=b/"),
        ),
        ("a/odom>a/base_link a/base_link=a/laser", "laser", "a/odom", "a/base_link", 1, "frame_id"),
        ("a/odom>a/base_link a/base_link=a/laser", "b/laser", None, "base_link", None, None),
        ("odom>base_link mast=laser", "laser", "odom", "base_link", None, "from base_link to mast"),
    ],
)
def test_the_frames_are_found_and_named(tree, laser, odom, base, laser_x, remedy):
    source = OdometrySource()
    add_tree(source, tree)
    scan_for(source, 4, laser)
    mounting = source.mounting(laser)
    assert (source.odom_frame, source.base_frame) == (odom, base)
    assert (mounting and mounting.x, source.pose_at(10) is None) == (laser_x, odom is None)
    assert [remedy in text for text in source.problems()] == ([True] if remedy else [])


def test_the_odometry_topic_names_the_base():
    source = OdometrySource()
    source.add_odometry(Odometry(1, 2, 0, 10, "odom", "axle"))
    scan_for(source, 4)
    assert (source.base_frame, source.problems()) == ("axle", [])  # Without tf, names are free.
    add_tree(source, "body=axle body=laser")
    scan_for(source, 4, start=14)
    assert (source.base_frame, source.mounting("laser").x) == ("axle", 0)
    assert "base_frame:=axle" in source.problems()[0]


def test_nothing_is_reported_while_tf_is_still_arriving():
    source = OdometrySource()
    for k, link in enumerate(["mast=laser", "odom>foot", "foot=mast", "foot=base_link"]):
        add_tree(source, link)
        scan_for(source, 2, start=10 + 2 * k)
        assert source.problems() == []
    source.mark_complete()
    assert (source.base_frame, source.problems()) == ("base_link", [])


def test_a_stated_mounting_needs_no_link_to_the_laser():
    source = OdometrySource()
    add_tree(source, "odom>base_link mast=laser")
    scan_for(source, 0.2)
    source.mark_complete()
    assert (len(source.problems()), source.problems(needs_mounting=False)) == (1, [])
