"""The report's plots of uncertainty, fit, state and warnings, in a real browser."""

import base64

import numpy as np
import pytest

from percept_ros.jobs.localize import POSE_DTYPE
from percept_ros.maps.lines.line_map import LineMap
from percept_ros.report.page import write_report
from percept_ros.report.sections.maps import map_section
from support.browser import MARKUP, find, pixels_of
from support.rooms import ROOM

LOST, WARNING, SELECTED = (144, 0, 0), (217, 142, 4), (0, 166, 80)


def circle(count):
    """A drive around a circle at 10 poses a second, whose uncertainty and fit are noisy."""
    rng, poses = np.random.default_rng(0), np.zeros(count, POSE_DTYPE)
    angles = np.linspace(0, 6, count)
    poses["stamp"] = 1.7e9 + 0.1 * np.arange(count)
    poses["x"], poses["y"], poses["yaw"] = np.sin(angles), 1 - np.cos(angles), angles
    for name in ("var_x", "var_y", "var_yaw"):
        poses[name] = rng.uniform(1e-4, 2e-4, count)
    poses["fit"], poses["state"] = rng.uniform(0.8, 0.9, count), "tracking"
    return poses


def section_of(poses, warnings=()):
    path = np.column_stack([poses["x"], poses["y"], poses["yaw"]])
    line_map = LineMap.from_walls(ROOM.walls)
    return map_section("Map", "", None, line_map, path, poses=poses, warnings=warnings)


def column(poses, name):
    encoded = section_of(poses).data["history"]["columns"][name]
    return np.frombuffer(base64.b64decode(encoded), "<f4")


def show(browser, folder, poses, warnings=()):
    write_report(folder / "report.html", "title", [section_of(poses, warnings)])
    browser.get((folder / "report.html").as_uri())


def point_at(browser, element, x=0, y=0):
    """Moves the pointer to (x, y) pixels from the element's centre, and returns the pose's text."""
    from selenium.webdriver import ActionChains

    ActionChains(browser, duration=0).move_to_element_with_offset(element, x, y).perform()
    return find(browser, ".pose")[0].text


def test_one_lost_pose_among_100000_shows_and_can_be_picked(browser, tmp_path):
    poses = circle(100_000)
    poses[61_237]["state"], poses[61_237]["var_x"], poses[61_237]["fit"] = "lost", 0.04, 0.1
    show(browser, tmp_path, poses, [(61_237, 61_237, MARKUP), (100, 9000, "slip")])
    assert (tmp_path / "report.html").stat().st_size < 750_000
    (canvas,), (plots,) = find(browser, "canvas"), find(browser, "svg")
    assert min(pixels_of(element, LOST) for element in (canvas, plots)) > 5
    assert min(pixels_of(element, WARNING) for element in (canvas, plots)) > 20
    assert pixels_of(canvas, SELECTED) == 0

    text = point_at(browser, find(browser, "svg .lost")[0])
    assert text.startswith("Pose 61237 at 6123.7 s (stamp 1700006123.70): lost, fit 0.10")
    assert ("σ 0.2 m" in text, text.endswith("warning 2")) == (True, True)
    assert pixels_of(canvas, SELECTED) > 100  # The ellipse.

    items = find(browser, "ol.spans li")
    assert [item.text for item in items] == ["From 10.0 to 900.0 s: slip", f"At 6123.7 s: {MARKUP}"]
    assert point_at(browser, items[0]).startswith("Pose 100 at")
    assert (browser.title, find(browser, "img"), browser.get_log("browser")) == ("title", [], [])


def test_pointing_at_the_path_moves_the_cursor_of_the_plots(browser, tmp_path):
    poses = circle(601)
    poses["var_y"][200:300] = 4
    show(browser, tmp_path, poses)
    (canvas,), (plots,) = find(browser, "canvas"), find(browser, "svg")
    # The view is the room with a margin of 1 m: it is 6.5 m high, and centred on (1, 0.75).
    scale = canvas.get_property("clientHeight") / 6.5
    text = point_at(browser, canvas, -round(scale), -round(1.25 * scale))  # The circle's top.
    assert int(text.split()[1]) == pytest.approx(314, abs=3)
    cursor = find(browser, "svg .cursor")[0].rect["x"] - plots.rect["x"]
    assert (cursor - 150) / (plots.rect["width"] - 162) == pytest.approx(314 / 600, abs=0.01)

    assert pixels_of(canvas, LOST) == 0
    find(browser, "option")[1].click()  # By uncertainty, whose worst colour is that of "lost".
    assert pixels_of(canvas, LOST) > 100
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("count", [1, 2, 5000])
def test_odd_values_and_floods_of_warnings_are_shown(browser, tmp_path, count):
    poses = circle(count)
    poses["stamp"], poses["state"][::2] = 5.0, "searching"
    poses["var_x"][0], poses["var_yaw"][-1], poses["fit"][0] = np.nan, np.inf, np.nan
    show(browser, tmp_path, poses, [(k, k + 2, f"fault {k % 77}") for k in range(-1, 20_000, 3)])
    assert len(find(browser, "ol.spans li")) == 31
    assert "NaN" not in point_at(browser, find(browser, "svg")[0])
    assert browser.get_log("browser") == []


def test_every_peak_is_kept():
    poses = circle(100_000)
    poses["var_y"][123], poses["var_yaw"][124], poses["fit"][125] = 9, 4, 0.25
    assert column(poses, "majorStd").max() == 3
    assert column(poses, "headingStd").max() == 2
    assert column(poses, "fit").min() == 0.25


@pytest.mark.parametrize(
    ("stamps", "times"),
    [
        ([10, 11, 12, 38, 39], [0, 1, 2, 28, 29]),  # A gap is shown.
        ([10, 11, 12, 3, 4], [0, 1, 2, 3, 4]),
        ([10, 11, 1e9, 1e9 + 1, np.nan], [0, 1, 2, 3, 4]),
        ([10, 10, 11, 11, 12], [0, 0.5, 1, 1.5, 2]),
        ([10, 12, 11.5, 14, 15], [0, 2, 3, 4, 5]),
    ],
)
def test_time_leaves_out_the_jumps_of_the_clock(stamps, times):
    poses = circle(5)
    poses["stamp"] = stamps
    assert column(poses, "time") == pytest.approx(times)
