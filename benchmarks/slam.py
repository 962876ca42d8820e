"""Measures the accuracy, speed and memory of SLAM and localisation, for docs/slam.md.

Usage: python benchmarks/slam.py [PART ...] [--baseline EXECUTABLE], by default all parts:

logs     `percept slam` with its defaults, on five public laser logs. With `--baseline`, another
         release's `percept` command runs on each log too
methods  the other registration methods and the EKF back end, on Freiburg 079
filters  the NEES and RMS error of the two Kalman filters, on 50 simulated drives
sweep    200 simulated drives with the faults of ordinary robots

Errors on the logs are over the relations of Kümmerle et al. (2009). docs/testing.md lists the logs.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from measure import DATA, print_table

from percept_ros.evaluation.faulty_drives import score_localization, score_mapping
from percept_ros.evaluation.filters import score_filters
from percept_ros.evaluation.trajectories import relation_errors
from percept_ros.io.trajectory_files import read_planar_tum
from percept_ros.recordings import open_recording
from percept_ros.simulation.faulty_drive import FaultyDrive

LOGS = DATA / "laser" / "carmen"
# Each log, with the parameters that state what it does not record.
LOG_VALUES = {
    "intel": (),
    "fr079": (),
    "killian": (),
    "mit-csail": (),
    "almeria": ("laser_x:=2.0",),
}
PERCEPT = (sys.executable, "-m", "percept_ros")
JOB_COLUMNS = ["error", "wall time", "CPU time", "real time", "memory"]
# No constant was set on these drives. Those of the seeds below 1200 served for that.
SWEEP_SEEDS = range(2000, 2200)


def errors(log: str, stamps: np.ndarray, poses: np.ndarray) -> str:
    if not (relations := LOGS / f"{log}.relations").exists():
        return "no truth"
    return "{:.4f} m, {:.3f}°".format(*relation_errors(stamps, poses, np.loadtxt(relations)))


def raw_odometry(log: str) -> str:
    readings = open_recording(LOGS / f"{log}.clf.bz2").odometry()
    rows = np.array([(r.stamp, r.x, r.y, r.yaw) for r in readings])
    return errors(log, rows[:, 0], rows[:, 1:])


def run_job(log: str, *values: str, percept: Sequence[str] = PERCEPT) -> list[str]:
    """Runs `percept slam` as a process, and returns the values of `JOB_COLUMNS`."""
    with tempfile.TemporaryDirectory() as out:
        command = [*percept, "slam", str(LOGS / f"{log}.clf.bz2"), "--out", out]
        command += [f"-p{value}" for value in (*LOG_VALUES[log], *values)]
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            sys.exit(f"this failed: {' '.join(command)}")
        stamps, poses = read_planar_tum(Path(out, "trajectory.tum"))
    return [
        errors(log, stamps, poses),
        f"{seconds:.1f} s",
        f"{usage.ru_utime + usage.ru_stime:.1f} s",
        f"{np.ptp(stamps) / seconds:.0f} ×",
        f"{usage.ru_maxrss / 1024:.0f} MB",
    ]


def logs(baseline: str | None) -> None:
    rows = []
    for log in LOG_VALUES:
        rows.append([log, raw_odometry(log), *run_job(log)])
        if baseline:
            rows.append([f"{log}, baseline", "", *run_job(log, percept=[baseline])])
    print_table("Defaults", ["log", "raw odometry", *JOB_COLUMNS], rows)


def methods() -> None:
    choices = ("registration:=lines", "registration:=ndt", "backend:=ekf")
    rows = ([f"`{choice}`", *run_job("fr079", choice)] for choice in choices)
    print_table("On fr079", ["parameter", *JOB_COLUMNS], rows)


def filters() -> None:
    scores = score_filters(range(50), scans=250)
    rows = ([name, f"{nees:.2f}", f"{1000 * rms:.1f} mm"] for name, (nees, rms) in scores.items())
    print_table("50 simulated drives of 50 m", ["filter", "mean pose NEES", "RMS error"], rows)


def sweep_rows() -> Iterator[list[object]]:
    without_pose = partial(score_localization, has_initial_pose=False)
    cases = [
        ("SLAM", score_mapping, SWEEP_SEEDS),
        ("localisation", score_localization, SWEEP_SEEDS),
        ("localisation with no initial pose", without_pose, SWEEP_SEEDS[:50]),
    ]
    with ProcessPoolExecutor() as pool:
        for name, score_drive, seeds in cases:
            drives = map(FaultyDrive.random, seeds)
            scores = dict(zip(seeds, pool.map(score_drive, drives), strict=True))
            wrong = [seed for seed, score in scores.items() if score.confidently_wrong]
            far = [seed for seed, score in scores.items() if score.final_error > 0.1]
            yield [name, len(seeds), f"{len(wrong)} {wrong}", f"{len(far)} {far}"]


def sweep() -> None:
    columns = ["", "drives", "with a confidently wrong pose", "that end over 10 cm off"]
    print_table("Faulty drives, and the seeds that fail", columns, sweep_rows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--baseline")
    arguments = parser.parse_args()
    parts = {
        "logs": partial(logs, arguments.baseline),
        "methods": methods,
        "filters": filters,
        "sweep": sweep,
    }
    for part in arguments.parts or parts:
        parts[part]()
