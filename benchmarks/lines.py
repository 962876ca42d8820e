"""Measures the accuracy and speed of line extraction, for the tables and picture in docs/lines.md.

Usage: python benchmarks/lines.py [--only PART] [--offices COUNT] [--picture PATH]. The parts are:

offices      recall, false lines and covariance consistency in simulated offices
speed        the segmentation methods, and the time per scan
covariances  whether they hold between viewpoints, in simulation and on real recordings
sweeps       the pose error with and without deskewing

Tables that need the real recordings (see docs/testing.md) are left out if those are missing.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from measure import DATA, median_seconds, print_table, seconds_each
from moving_laser import (
    FIRST_SEED,
    real_viewpoints,
    recorded_sweeps,
    simulated_endpoint_error,
    simulated_sweeps,
)
from pictures import draw_methods

from percept_ros import Scan
from percept_ros.evaluation.lines import LineScore, visible_spans
from percept_ros.evaluation.office_trial import OfficeTrial
from percept_ros.evaluation.short_faces import SHORT_LENGTHS
from percept_ros.evaluation.stationary_sensor import stationary_walls
from percept_ros.lines import LINE_DTYPE, LineExtractor, LineParameters, fit_line
from percept_ros.lines.parameters import ORDERED_METHODS
from percept_ros.recordings import open_recording
from percept_ros.simulation.floor_plans import HALL_OBSTACLE_COUNT, HALL_OBSTACLES, hall
from percept_ros.simulation.laser import Laser

METHODS = LineParameters.declarations()["method"].choices
LIMITS = {"max_std_alpha": 0.036, "max_std_r": 0.046}  # The example of docs/lines.md.


def trial(beams: int, noise: float, count: int) -> OfficeTrial:
    return OfficeTrial(Laser(beams, range_std=noise), range(FIRST_SEED, FIRST_SEED + count))


def recall_and_false_cells(score: LineScore) -> list[str]:
    return [f"{score.recall:.1%}", f"{score.false_fraction:.1%}"]


def to_cartesian(scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
    return scan.ranges * np.cos(angles), scan.ranges * np.sin(angles)


def accuracy(count: int, **values: float) -> Iterator[list[object]]:
    for noise in (0.003, 0.01, 0.03):
        for beams in (360, 1080):
            offices, extract = trial(beams, noise, count), LineExtractor(**values).extract
            score, at_segment = offices.score(extract), offices.score(extract, at_segment=True)
            cells = [
                *recall_and_false_cells(score),
                f"{score.consistency:.1%}",
                *recall_and_false_cells(at_segment),
            ]
            yield [f"{noise * 1000:g} mm", beams, *cells]


def short_faces(count: int, **values: float) -> Iterator[list[object]]:
    for noise in (0.003, 0.01, 0.03):
        for beams in (360, 1080):
            score = trial(beams, noise, count).score_short_faces(LineExtractor(**values).extract)
            shares = score.recall, score.matched_fraction, score.consistency, score.no_wall_fraction
            yield [f"{noise * 1000:g} mm", beams, *(f"{share:.1%}" for share in shares)]


def short_faces_bound(count: int) -> Iterator[list[object]]:
    """The false lines of an ideal fit to just the visible walls and the short faces, at 10 mm."""
    for beams in (360, 1080):
        offices, score = trial(beams, 0.01, count), LineScore()
        for scan, (world, pose) in zip(offices.scans, offices.scenes, strict=True):
            surfaces = world.cast(pose[:2], pose[2] + scan.angles)[1]
            spans = visible_spans(world, pose, offices.laser)
            hits = [surfaces == wall for wall in spans if spans[wall] >= SHORT_LENGTHS[0]]
            rows = [fit_line(scan.ranges[h], scan.angles[h], 0.01) for h in hits]
            score.add(np.array(rows, LINE_DTYPE), world, pose, offices.laser)
        yield [beams, f"{score.false_fraction:.1%}"]


def round_obstacles(count: int) -> Iterator[list[object]]:
    seeds, extract = range(FIRST_SEED, FIRST_SEED + count), LineExtractor().extract
    for noise in (0.003, 0.01, 0.03):
        for beams in (360, 1080):
            cells = []
            for obstacle in HALL_OBSTACLES:
                halls = OfficeTrial(
                    Laser(beams, range_std=noise), seeds, partial(hall, obstacle=obstacle)
                )
                lines = halls.score_short_faces(extract).lines_on_no_wall
                cells.append(f"{100 * lines / (count * HALL_OBSTACLE_COUNT):.1f}")
            yield [f"{noise * 1000:g} mm", beams, *cells]


def accuracy_bound(count: int) -> Iterator[list[object]]:
    """The best achievable accuracy: each wall is fitted to its true beams, with the true noise."""
    for beams in (360, 1080):
        offices, fits = trial(beams, 0.03, count), []
        for scan, (world, pose) in zip(offices.scans, offices.scenes, strict=True):
            surfaces = world.cast(pose[:2], pose[2] + scan.angles)[1]
            hits = [surfaces == wall for wall in range(len(world.walls))]
            rows = [fit_line(scan.ranges[h], scan.angles[h], 0.03) for h in hits if h.sum() >= 7]
            fits.append(np.array(rows, LINE_DTYPE))
        for gate in (0.04, 0.046, 0.05, 0.06):
            score = LineScore()
            for lines, (world, pose) in zip(fits, offices.scenes, strict=True):
                length = np.hypot(lines["x1"] - lines["x0"], lines["y1"] - lines["y0"])
                allowed = gate * np.where((length < 0.66) | (lines["points"] < 10), 0.4, 1)
                precise = (lines["var_r"] < allowed**2) & (
                    lines["var_alpha"] < (0.8 * allowed) ** 2
                )
                score.add(lines[precise], world, pose, offices.laser)
            yield [beams, f"{gate * 1000:g} mm", *recall_and_false_cells(score)]


def methods(count: int) -> Iterator[list[object]]:
    offices = trial(360, 0.01, count)
    for method in METHODS:
        extract = LineExtractor(method=method).extract
        score = offices.score(extract)
        (seconds,) = seconds_each([extract], offices.scans[:200])
        alpha, r = np.median(np.abs(score.errors), axis=0)
        precision = f"{np.degrees(alpha):.3f}°, {r * 1000:.1f} mm"
        cells = [*recall_and_false_cells(score), precision, f"{score.consistency:.1%}"]
        short = offices.score_short_faces(extract)
        cells += [f"{short.recall:.1%}", f"{short.no_wall_fraction:.1%}"]
        yield [f"`{method}`", f"{1 / seconds:,.0f}", *cells]


def speed() -> Iterator[list[object]]:
    extractors = [LineExtractor(method=method).extract for method in ORDERED_METHODS]
    for beams in (360, 1080, 3000, 10_000):
        *ours, numpy = median_seconds([*extractors, to_cartesian], trial(beams, 0.01, 100).scans)
        yield [f"{beams:,}", *(f"{t * 1e6:.0f}" for t in [*ours, numpy]), f"{ours[0] / numpy:.1f}"]


def stationary_scatter() -> Iterator[list[object]]:
    for name, topic in [
        ("urg_mcap", "scan"),
        ("two_lasers.bag", "front_scan"),
        ("two_lasers.bag", "rear_scan"),
    ]:
        recording, extractor = open_recording(DATA / "laser/bags" / name), LineExtractor()
        records = recording.read([recording.choose(Scan, topic)])
        for wall in stationary_walls([extractor.extract(record.decode()) for record in records]):
            ratios = [f"{ratio:.2f}" for ratio in wall.scatter_ratio]
            yield [f"`{name}` {topic}", f"{wall.length:.1f} m", f"{wall.seen:.0%}", *ratios]


def print_offices(count: int) -> None:
    header = ["found", "false", "in 95% ellipse", "found, at segment", "false, at segment"]
    print_table("The default method", ["noise", "beams", *header], accuracy(count))
    print_table(f"With {LIMITS}", ["noise", "beams", *header], accuracy(count, **LIMITS))
    header = ["noise", "beams", "found", "and matched", "in 95% ellipse", "on no wall"]
    print_table("Short faces", header, short_faces(count))
    print_table(f"Short faces with {LIMITS}", header, short_faces(count, **LIMITS))
    print_table("An ideal fit of all faces at 10 mm", ["beams", "false"], short_faces_bound(count))
    header = ["noise", "beams", *HALL_OBSTACLES]
    print_table("Lines per 100 round obstacles", header, round_obstacles(count))
    print_table(
        "The limit at 30 mm", ["beams", "largest σ of r", "found", "false"], accuracy_bound(count)
    )


def print_speed(count: int) -> None:
    header = ["method", "scans/s", "found", "false", "median error", "in 95% ellipse"]
    header += ["short faces found", "on no wall"]
    print_table("Methods at 360 beams and 10 mm", header, methods(count))
    header = ["beams", *(f"`{m}`" for m in ORDERED_METHODS), "numpy to x, y", "default / numpy"]
    print_table("Microseconds per scan", header, speed())


def print_covariances(count: int) -> None:
    header = ["true error", "learnt", "on drives", "between viewpoints", "stated", "not stated"]
    print_table(
        "Simulated end-point error", header, simulated_endpoint_error(max(count // 100, 1), count)
    )
    if DATA.is_dir():
        header = ["recording", "pairs", "noise only", "in 95% ellipse", "median"]
        print_table("Real lines between viewpoints", header, real_viewpoints())
        header = ["recording", "wall", "seen in", "alpha", "r"]
        print_table("Scatter over reported standard deviation", header, stationary_scatter())


def print_sweeps(count: int) -> None:
    header = ["driver", "not deskewed", "deskewed", "false", "in 95% ellipse", "time per scan"]
    print_table(
        "Largest pose error on simulated drives", header, simulated_sweeps(max(count // 100, 1))
    )
    if DATA.is_dir():
        header = ["recording", "not deskewed", "deskewed"]
        print_table("Largest pose error on recorded drives", header, recorded_sweeps())


def main() -> None:
    parts = {
        "offices": print_offices,
        "speed": print_speed,
        "covariances": print_covariances,
        "sweeps": print_sweeps,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--offices", type=int, default=1000, help="100 of them count as one drive")
    parser.add_argument("--picture", type=Path, default=Path("out/line_methods.png"))
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        parts[name](arguments.offices)
    draw_methods(trial(360, 0.01, 3).scans[2], METHODS, arguments.picture)


if __name__ == "__main__":
    main()
