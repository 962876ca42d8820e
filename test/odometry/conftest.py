import numpy as np
import pytest

from percept_ros.simulation.streets import Drive, pinhole


@pytest.fixture(scope="session")
def street():
    """A drive of 45 m into a bend, and its images."""
    drive = Drive(seed=1, frames=40, camera=pinhole(480, 200, 280))
    return drive, np.array([frame.image for frame in drive.frames()])


@pytest.fixture
def calibration(street, tmp_path):
    path = tmp_path / "calib.txt"
    projection = np.column_stack([street[0].camera.matrix, np.zeros(3)])
    path.write_text(f"P0: {' '.join(map(str, projection.ravel()))}\n")
    return path
