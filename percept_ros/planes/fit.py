"""The final fit of each plane to all its points, with its covariance and its outline."""

from dataclasses import dataclass

import cv2
import numpy as np

from percept_ros.planes.kernels.inliers import TILES, Inliers
from percept_ros.planes.moments import centres, moment_matrices, scatter

_ROUNDS = 3
_GATE = 4.0  # standard deviations
_PRIOR_POINTS = 30  # The weight of the whole plane's variance in that of one tile.
# By chance, the jackknife exceeds the model by so much. What is more comes from a few tiles, and
# is itself uncertain, so it counts more than once.
_CHANCE, _CAUTION = 1.35, 3.0
_MIN_VARIANCE = 1e-12  # m²


@dataclass(frozen=True, eq=False)
class Fit:
    """`covariances` are of (nx, ny, nz, d), for d measured from each plane's own centre."""

    covariances: np.ndarray
    rms: np.ndarray
    used: np.ndarray
    width: np.ndarray
    """The standard deviation of the points used, along the plane's shorter axis."""
    filled: np.ndarray
    """The share of the tiles that have points."""


def plane_frames(sums: np.ndarray) -> np.ndarray:
    """The (n, 4, 3) frames that `Inliers` takes."""
    spreads, axes = np.linalg.eigh(scatter(sums))
    half = 2 * np.sqrt(np.maximum(spreads, _MIN_VARIANCE))
    return np.stack(
        [centres(sums), axes[..., 2] / half[:, 2:], axes[..., 1] / half[:, 1:2], axes[..., 0]], 1
    )


def noise_is_along_rays(points: np.ndarray, eye: np.ndarray) -> bool:
    """In a sensor's own order, each point then leaves its neighbours' chord along its ray."""
    middle = np.linspace(1, len(points) - 2, 1000).astype(int)
    before, here, after = (points[middle + step].astype(float) for step in (-1, 0, 1))
    with np.errstate(all="ignore"):
        bend, ray = before + after - 2 * here, here - eye
        cosines = np.abs((bend * ray).sum(1)) / np.sqrt((bend**2).sum(1) * (ray**2).sum(1))
    cosines = cosines[np.isfinite(cosines)]
    return len(cosines) > 20 and bool(np.median(cosines) > 0.95)


def refit(inliers: Inliers, frames: np.ndarray) -> Fit:
    """Improves `frames` by weighted regression of the errors e on (1, u, v).

    Each tile of a plane has a noise of its own, and so a weight and a gate for outliers.
    """
    gates = np.full((len(frames), TILES**2), np.inf)
    for left in reversed(range(_ROUNDS)):
        moments = moment_matrices(inliers.tile_sums(gates, left > 0))
        counts, design, products = moments[..., 0, 0], moments[..., :3, :3], moments[..., :3, 3]
        used = np.maximum(counts.sum(axis=1), 4)
        pooled = moments[..., 3, 3].sum(axis=1) / (used - 3) + _MIN_VARIANCE
        variance = (moments[..., 3, 3] + _PRIOR_POINTS * pooled[:, None]) / (counts + _PRIOR_POINTS)
        weights = 1 / np.maximum(variance, _MIN_VARIANCE)
        model = np.einsum("pt,ptij->pij", weights, design)
        model = np.linalg.inv(
            model + (1 + 1e-9 * np.einsum("pii->p", model))[:, None, None] * np.eye(3)
        )
        step = np.einsum("pij,pt,ptj->pi", model, weights, products)
        _move(frames, step)
        gates = _GATE * np.sqrt(variance)

    scores = weights[..., None] * (products - np.einsum("ptij,pj->pti", design, step))
    model = _widened(model, weights[..., None, None] * design, scores)
    jacobian = np.zeros((len(frames), 4, 3))
    jacobian[:, 3, 0], jacobian[:, :3, 1:] = 1, -frames[:, 1:3].transpose(0, 2, 1)
    covariances = jacobian @ model @ jacobian.transpose(0, 2, 1)
    mean, square = moments[..., 2, [0, 2]].sum(axis=1).T / used
    width = np.sqrt(np.maximum(square - mean**2, 0)) / np.linalg.norm(frames[:, 2], axis=1)
    return Fit(covariances, np.sqrt(pooled), used, width, np.mean(counts > 0, axis=1))


def outline(frame: np.ndarray, extremes: np.ndarray) -> tuple[np.ndarray, float]:
    """The (n, 3) corners of the convex hull of these (u, v), and its area."""
    scales = np.linalg.norm(frame[1:3], axis=1)
    flat = (extremes[np.isfinite(extremes).all(axis=1)] / scales).astype(np.float32)
    if len(flat) < 3:
        return np.zeros((0, 3)), 0.0
    hull = cv2.convexHull(flat)
    hull = cv2.approxPolyDP(hull, 0.002 / scales.max(), True)
    return frame[0] + hull[:, 0] / scales @ frame[1:3], float(cv2.contourArea(hull))


def _widened(model: np.ndarray, information: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Errors that a whole tile shares do not average out.

    So the covariance grows in each direction where a jackknife over the tiles gives more.
    """
    variances, axes = np.linalg.eigh(model)
    root = axes * np.sqrt(np.maximum(variances, 0))[:, None]
    leverage = np.einsum("ptij,pij->pt", information, model)
    shifts = scores @ root / np.maximum(1 - leverage, 0.2)[..., None]
    ratios, axes = np.linalg.eigh(shifts.swapaxes(1, 2) @ shifts)
    wide = root @ axes * np.sqrt(1 + _CAUTION * np.maximum(ratios - _CHANCE, 0))[:, None]
    return wide @ wide.swapaxes(1, 2)


def _move(frames: np.ndarray, step: np.ndarray) -> None:
    """Onto the plane e = step . (1, u, v)."""
    frames[:, 0] += step[:, :1] * frames[:, 3]
    normals = frames[:, 3] - np.einsum("pi,pij->pj", step[:, 1:], frames[:, 1:3])
    frames[:, 3] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    frames[:, 1:3] -= (frames[:, 1:3] @ frames[:, 3, :, None]) * frames[:, 3:]
