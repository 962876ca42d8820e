"""How well a path of arbitrary scale agrees with the true one."""

import numpy as np

from percept_ros.core.rigid import best_rotation


def aligned(positions: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The (n, 3) positions after the similarity that brings them closest (Umeyama 1991)."""
    source, target = positions - positions.mean(axis=0), truth - truth.mean(axis=0)
    turned = source @ best_rotation(source, target).T
    return np.asarray(
        truth.mean(axis=0) + turned * (turned * target).sum() / ((turned**2).sum() or 1)
    )


def path_length(positions: np.ndarray) -> float:
    return float(np.linalg.norm(np.diff(positions, axis=0), axis=1).sum())


def path_error(positions: np.ndarray, truth: np.ndarray) -> float:
    """The RMS error after that alignment, as a share of the true path's length."""
    squares = ((aligned(positions, truth) - truth) ** 2).sum(axis=1)
    return float(np.sqrt(squares.mean())) / path_length(truth)
