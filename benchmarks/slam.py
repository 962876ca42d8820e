"""Measures the accuracy, speed and memory of SLAM and localisation, for docs/slam.md.

Usage: python benchmarks/slam.py [logs] [methods] [filters], by default all three:

logs     `percept slam` with its defaults, on the Intel, Freiburg 079 and MIT CSAIL laser logs
methods  the other registration methods and the EKF back end, on Freiburg 079
filters  the NEES and RMS error of the two Kalman filters, on 50 simulated drives

Errors on the logs are over the relations of Kümmerle et al. (2009). docs/testing.md lists the logs.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import DATA, print_table

from percept_ros.evaluation.filters import score_filters
from percept_ros.evaluation.trajectories import relation_errors
from percept_ros.io.trajectory_files import read_planar_tum
from percept_ros.recordings import open_recording

LOGS = DATA / "laser" / "carmen"


def errors(log: str, stamps: np.ndarray, poses: np.ndarray) -> str:
    if not (relations := LOGS / f"{log}.relations").exists():
        return "no truth"
    return "{:.4f} m, {:.3f}°".format(*relation_errors(stamps, poses, np.loadtxt(relations)))


def raw_odometry(log: str) -> str:
    readings = open_recording(LOGS / f"{log}.clf.bz2").odometry()
    rows = np.array([(r.stamp, r.x, r.y, r.yaw) for r in readings])
    return errors(log, rows[:, 0], rows[:, 1:])


def run_job(log: str, *values: str) -> list[str]:
    """Runs `percept slam` as a process. Returns its error, real-time factor and peak memory."""
    with tempfile.TemporaryDirectory() as out:
        command = [
            sys.executable,
            "-m",
            "percept_ros",
            "slam",
            LOGS / f"{log}.clf.bz2",
            "--out",
            out,
        ]
        start = time.perf_counter()
        process = subprocess.Popen(
            [*command, *(f"-p{v}" for v in values)], stdout=subprocess.DEVNULL
        )
        _, _, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        stamps, poses = read_planar_tum(Path(out, "trajectory.tum"))
    speed, memory = np.ptp(stamps) / seconds, usage.ru_maxrss / 1024
    return [errors(log, stamps, poses), f"{speed:.0f} ×", f"{memory:.0f} MB"]


def logs() -> None:
    rows = ([log, raw_odometry(log), *run_job(log)] for log in ("intel", "fr079", "mit-csail"))
    print_table("Defaults", ["log", "raw odometry", "error", "real time", "memory"], rows)


def methods() -> None:
    choices = ("registration:=lines", "registration:=ndt", "backend:=ekf")
    rows = ([f"`{choice}`", *run_job("fr079", choice)] for choice in choices)
    print_table("On fr079", ["parameter", "error", "real time", "memory"], rows)


def filters() -> None:
    scores = score_filters(range(50), scans=250)
    rows = ([name, f"{nees:.2f}", f"{1000 * rms:.1f} mm"] for name, (nees, rms) in scores.items())
    print_table("50 simulated drives of 50 m", ["filter", "mean pose NEES", "RMS error"], rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["logs", "methods", "filters"]:
        {"logs": logs, "methods": methods, "filters": filters}[part]()
