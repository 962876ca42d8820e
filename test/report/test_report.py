"""The report, in a real browser."""

from dataclasses import replace

import pytest

from percept_ros.core.even_sample import EvenSample
from percept_ros.simulation.tour import Tour
from support.browser import MARKUP, find, pixels_of
from support.drives import readings, write_log
from support.files import write_bag, write_images
from support.rooms import room_scan


def test_scans_can_be_stepped_through_and_names_are_escaped(browser, percept, tmp_path):
    scans = [replace(room_scan(), frame_id=MARKUP), room_scan(field_of_view=0.5, beams=60)]
    assert percept("lines", write_bag(tmp_path / "bag", {MARKUP: scans}), "--out", tmp_path)[0] == 0
    browser.get((tmp_path / "report.html").as_uri())
    (caption,), (canvas,) = find(browser, ".caption"), find(browser, "canvas")
    assert caption.text.endswith(f"frame {MARKUP}: 4 lines")
    assert (browser.title, find(browser, "img")) == (f"bag: {MARKUP}", [])
    assert find(browser, ".fact")[0].text.startswith("End-point error: not measured")
    distances = sorted(float(cell.text) for cell in find(browser, "td:nth-child(3)"))
    assert distances == pytest.approx([1.5, 2, 3, 4], abs=0.01)
    assert pixels_of(canvas, (242, 106, 0)) > 1000

    band = (255, 220, 173)
    narrow = pixels_of(canvas, band)
    find(browser, "input[type=number]")[0].send_keys("0")
    assert pixels_of(canvas, band) > narrow + 10_000
    find(browser, "button")[1].click()
    assert (caption.text[:7], len(find(browser, "tbody tr"))) == ("Scan 1,", 1)
    assert browser.get_log("browser") == []


def test_matched_pairs_are_shown(browser, percept, tour_frames, tmp_path):
    folder = write_images(tmp_path / "in", [*tour_frames[0][:60], *tour_frames[0][:8]])
    assert percept("loops", folder, "--out", tmp_path)[0] == 0
    browser.get((tmp_path / "report.html").as_uri())
    find(browser, "input[type=range]")[0].send_keys("\ue010")  # The End key.
    assert find(browser, ".caption")[0].text.startswith("Frame 67 matches frame 7:")
    assert find(browser, "img")[0].get_property("naturalWidth") == 646
    assert pixels_of(find(browser, "canvas")[0], (18, 148, 90)) > 10
    assert pixels_of(find(browser, "canvas")[0], (40, 80, 130)) > 100  # The similarity matrix.
    assert browser.get_log("browser") == []


def test_the_map_the_path_and_the_loops_are_shown(browser, percept, tmp_path):
    tour = Tour(1)
    log = write_log(tmp_path / "a.log", readings(tour.world, tour.poses[::4]))
    assert percept("slam", log, "--out", tmp_path)[0] == 0
    browser.get((tmp_path / "report.html").as_uri())
    (canvas,) = find(browser, "canvas")
    floor, walls, path, loops = (254, 254, 254), (242, 106, 0), (31, 111, 214), (224, 36, 94)
    assert min(pixels_of(canvas, colour) for colour in (floor, walls, path, loops)) > 50
    before = pixels_of(canvas, floor)
    for box in find(browser, "input[type=checkbox]"):
        box.click()
    assert (pixels_of(canvas, path), pixels_of(canvas, floor) > before) == (0, True)
    assert browser.get_log("browser") == []


def test_a_long_recording_is_sampled_evenly():
    sample = EvenSample(10)
    for number in range(100):
        sample.offer(lambda number=number: number)
    assert (sample.items, sample.offered) == (list(range(0, 100, 16)), 100)
