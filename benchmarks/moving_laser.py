"""The tables of benchmarks/lines.py for a laser in motion: covariances, and deskewing."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import DATA

from percept_ros.evaluation.lines import CHI2_95, LineScore
from percept_ros.evaluation.office_trial import OfficeTrial
from percept_ros.evaluation.swept_drives import mapping_error, odometry_history
from percept_ros.evaluation.trajectories import largest_aligned_error
from percept_ros.evaluation.viewpoints import split_by_scan, viewpoint_distances
from percept_ros.geometry.poses import compose_all
from percept_ros.io.trajectory_files import read_planar_tum
from percept_ros.lines import LINE_DTYPE, LineExtractor, SweepCorrector
from percept_ros.simulation.laser import Laser
from percept_ros.simulation.swept_drive import SweptDrive
from percept_ros.simulation.tour import Tour

FIRST_SEED = 100_000  # The defaults were tuned on seeds below 1,000.
# For each recording: the jobs' options, and the laser's pose on the base, as its tf has it.
RECORDINGS = {
    "carmen/intel.clf.bz2": ([], (0, 0, 0)),
    "carmen/fr079.clf.bz2": ([], (0, 0, 0)),
    "carmen/mit-csail.clf.bz2": ([], (0, 0, 0)),
    "bags/rplidar_db3": ([], (0.004, 0, np.pi / 2)),
    "carmen/killian.clf.bz2": ([], (0, 0, 0)),
    "carmen/fr-clinic_robotlaser.clf.bz2": ([], (0, 0, 0)),
    "bags/turtlebot3_db3": ([], (-0.032, 0, 0)),
    "bags/neato_ros1.bag": (["--topic", "/scan"], (-0.102, 0, np.pi)),
}
# The drivers' habits, as arguments of `SweptDrive`, and whether the robot has odometry.
DRIVERS = {
    "as the message defines": ({}, True),
    "reversed, stamped at the start": ({"reversed_beams": True}, True),
    "stamped at the end": ({"stamp_position": 1.0}, True),
    "no `time_increment`": ({"time_increment_scale": 0.0}, True),
    "no odometry": ({}, False),
    "no odometry, reversed, swaying": ({"reversed_beams": True, "sways": True}, False),
}


def run_job(job: str, name: str, out: Path, *options: str) -> None:
    command = [sys.executable, "-m", "percept_ros", job, DATA / "laser" / name, "--out", out]
    subprocess.run([*command, *options], check=True, capture_output=True)


def real_viewpoints() -> Iterator[list[object]]:
    for name, (options, mounting) in RECORDINGS.items():
        with tempfile.TemporaryDirectory() as folder:
            out, cells = Path(folder), []
            run_job("slam", name, out, *options)
            poses = compose_all(read_planar_tum(out / "trajectory.tum")[1], np.array(mounting))
            for endpoint_std in (1e-9, 0):
                run_job("lines", name, out, *options, "-p", f"endpoint_std:={endpoint_std:.9f}")
                lines = np.loadtxt(out / "lines.csv", LINE_DTYPE, delimiter=",", skiprows=1)
                distances = viewpoint_distances(split_by_scan(lines, len(poses)), poses)
                cells.append(f"{np.mean(distances < CHI2_95):.1%}")
        short_name = Path(name).name.split(".")[0]
        yield [short_name, f"{len(distances):,}", *cells, f"{np.median(distances):.2f}"]


def simulated_endpoint_error(drives: int, offices: int) -> Iterator[list[object]]:
    for endpoint_std in (0, 0.002, 0.005, 0.01):
        laser = Laser(360, endpoint_std=endpoint_std)
        score, learnt, distances = LineScore(at_segment=True), [], []
        for seed in range(FIRST_SEED, FIRST_SEED + drives):
            tour, rng, extractor = Tour(seed, laps=1), np.random.default_rng(seed), LineExtractor()
            tables = [extractor.extract(laser.scan(tour.world, pose, rng)) for pose in tour.poses]
            for lines, pose in zip(tables, tour.poses, strict=True):
                score.add(lines, tour.world, pose, laser)
            learnt.append(1000 * extractor.endpoint_std)
            distances.append(viewpoint_distances(tables, tour.poses))
        trial = OfficeTrial(laser, range(FIRST_SEED, FIRST_SEED + offices))
        unrelated = [
            trial.score(LineExtractor(endpoint_std=stated).extract, at_segment=True).consistency
            for stated in (endpoint_std, 0)
        ]
        shares = [score.consistency, np.mean(np.concatenate(distances) < CHI2_95), *unrelated]
        yield [
            f"{1000 * endpoint_std:g} mm",
            f"{min(learnt):.1f} to {max(learnt):.1f} mm",
            *(f"{share:.1%}" for share in shares),
        ]


def random_drive(seed: int) -> SweptDrive:
    rng = np.random.default_rng(seed)
    speed, turn_rate, scan_rate = rng.uniform([0.3, 1, 5], [1.5, 3, 12])
    return SweptDrive(seed, speed, turn_rate, scan_rate, mounting=(rng.uniform(0, 0.3), 0, 0))


def simulated_sweeps(drives: int) -> Iterator[list[object]]:
    for name, (habits, with_odometry) in DRIVERS.items():
        errors, uncorrected, seconds, score = [], [], [], LineScore(at_segment=True)
        for seed in range(FIRST_SEED, FIRST_SEED + drives):
            drive = replace(random_drive(seed), **habits)
            errors.append(mapping_error(drive, with_odometry))
            uncorrected.append(mapping_error(drive, with_odometry, deskew="none"))
            corrector = SweepCorrector(
                LineExtractor(laser_x=drive.mounting[0]),
                odometry_history(drive) if with_odometry else None,
            )
            poses = compose_all(drive.poses_at(drive.stamps), np.array(drive.mounting))
            for scan, pose in zip(drive.scans(), poses, strict=True):
                start = time.perf_counter()
                lines = corrector.extract(scan, 0)
                seconds.append(time.perf_counter() - start)
                score.add(lines, drive.world, pose, drive.laser)
        yield [
            name,
            error_cell(*np.max(uncorrected, axis=0)),
            error_cell(*np.max(errors, axis=0)),
            f"{score.false_fraction:.1%}",
            f"{score.consistency:.1%}",
            f"{1000 * np.median(seconds):.1f} ms",
        ]


def recorded_sweeps() -> Iterator[list[object]]:
    # `handheld` has no tf, so only a parameter can say that its laser is 0.1 m ahead of the base.
    for name, options in [("reversed_sweep", []), ("handheld", ["-p", "laser_x:=0.1"])]:
        truth = np.loadtxt(DATA / f"laser/situations/{name}.truth.txt")[:, 1:]
        cells = []
        for deskew in ("none", "auto"):
            with tempfile.TemporaryDirectory() as out:
                bag = f"situations/{name}.db3"
                run_job("slam", bag, Path(out), *options, "-p", f"deskew:={deskew}")
                _, poses = read_planar_tum(Path(out, "trajectory.tum"))
            cells.append(error_cell(*largest_aligned_error(poses, truth)))
        yield [f"`{name}`", *cells]


def error_cell(distance: float, degrees: float) -> str:
    return f"{100 * distance:.1f} cm, {degrees:.1f}°"
