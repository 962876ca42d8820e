"""The maps of earlier runs are kept outside memory, and a camera's earlier runs are left out."""

import gc
import tempfile
import weakref

import pytest

from percept_ros.recordings.closure_table import read_closures
from percept_ros.simulation.tour import Tour
from percept_ros.slam import LineSlam
from percept_ros.slam.earlier_runs import EarlierRuns
from support.drives import readings

TOUR = Tour(1)
DRIVE = readings(TOUR.world, TOUR.poses[:60:2])


def mapped(scan_count):
    slam = LineSlam()
    for scan, odometry in DRIVE[:scan_count]:
        slam.process(scan, odometry)
    return slam


def listed(runs):
    found = []
    runs.for_each(lambda number, state, latest: found.append((number, len(state.poses), latest)))
    return found


def test_beyond_the_limit_the_smallest_run_is_discarded_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    warnings = []
    runs = EarlierRuns(warnings.append, max_runs=3)
    slams = [mapped(count) for count in (3, 30, 15, 2)]
    sizes = [slam.stored_keyframe_count for slam in slams]
    references = [weakref.ref(slam) for slam in slams]
    while slams:
        runs.add(slams.pop(0))
    assert listed(runs) == [(1, sizes[0], False), (2, sizes[1], False), (4, sizes[3], True)]
    assert ["run 3" in text for text in warnings] == [True]
    gc.collect()
    assert not any(reference() for reference in references)
    runs.close()
    assert not list(tmp_path.iterdir())


def test_a_run_that_cannot_be_written_stays_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    warnings = []
    runs = EarlierRuns(warnings.append)
    runs.add(mapped(10))
    assert [number for number, *_ in listed(runs)] == [1]
    assert ["stays in memory" in text for text in warnings] == [True]
    runs.close()


@pytest.mark.parametrize(
    "text",
    [
        "query_stamp,match_stamp,runs_ago\n9,1,0\n8,2,1\n7.5,3,\n6,4,2\n",
        "runs_ago;query_stamp;match_stamp\n0,0;9;1\n1,0;8;2\n0;7,5;3\n10;6;4\n",
    ],
)
def test_a_files_closures_with_an_earlier_run_are_left_out_with_one_warning(tmp_path, text):
    (tmp_path / "loops.csv").write_text(text)
    warnings = []
    assert read_closures(tmp_path / "loops.csv", warnings.append) == [(7.5, 3), (9, 1)]
    assert [text.startswith("2 of the loop closures") for text in warnings] == [True]
