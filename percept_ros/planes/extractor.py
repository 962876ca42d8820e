"""Planes from a point cloud (after Weingarten, Gruener and Siegwart 2004)."""

import numpy as np

from percept_ros.core.measurements import Cloud
from percept_ros.planes.cubes import Cubes, cut_into_cubes
from percept_ros.planes.fit import noise_is_along_rays, outline, plane_frames, refit
from percept_ros.planes.kernels.inliers import Inliers
from percept_ros.planes.labels import label_planes, up_direction
from percept_ros.planes.moments import boxes_of, joint_boxes, mean_squares, summed
from percept_ros.planes.parameters import PlaneParameters
from percept_ros.planes.regions import find_regions
from percept_ros.planes.table import COVARIANCE_COLUMNS, OUTLINE_DTYPE, PLANE_DTYPE

_NEAR = 500.0  # m: farther clouds are moved to the origin, where 32 bits are precise.
_SAMPLE = 4000
_MIN_FILLED, _SURE_AREA = 0.35, 1.0  # of the tiles; m²


class PlaneExtractor:
    """After `extract`, `outlines` has the (n, 3) corners of each plane."""

    def __init__(self, parameters: PlaneParameters | None = None) -> None:
        self.parameters = parameters or PlaneParameters()
        self.outlines: list[np.ndarray] = []
        self._index = self._size = 0
        self._members: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def extract(self, cloud: Cloud, index: int = 0) -> np.ndarray:
        """The cloud's planes as rows of `PLANE_DTYPE`, those with the most points first."""
        self.outlines, self._members, self._index, self._size = [], None, index, len(cloud.points)
        points, origin = _near_origin(cloud.points)
        eye = np.array(cloud.viewpoint) - origin
        cubes = cut_into_cubes(points, eye, self.parameters)
        patches = cubes.planar
        if not len(patches):
            return np.zeros(0, PLANE_DTYPE)

        own, beside = cubes.around(patches)
        planar = cubes.sums[beside, 0] > 0
        pairs = own[planar], np.searchsorted(patches, beside[planar])
        plane_of = find_regions(cubes, pairs, self.parameters)
        if plane_of.max() < 0:
            return np.zeros(0, PLANE_DTYPE)

        kept = plane_of >= 0
        frames = plane_frames(summed(cubes.sums[patches[kept]], plane_of[kept], plane_of.max() + 1))
        by_ray = noise_is_along_rays(points, eye) & self._face(frames, eye)
        inliers = Inliers(cubes.points, frames, by_ray.view(np.uint8), eye)
        inliers.assign(*self._offers(cubes, frames, plane_of, own[kept[own]], beside[kept[own]]))
        planes = self._fit(cubes, inliers, frames, origin)

        planes["cloud"], planes["stamp"] = index, cloud.stamp
        if (up := up_direction(cloud, self.parameters.up)) is not None:
            sample = cubes.points[:: 1 + len(cubes.points) // _SAMPLE] + origin
            view, tilt = eye + origin, self.parameters.tilt
            planes["label_id"] = label_planes(planes, self.outlines, sample, view, up, tilt)
        return planes

    def membership(self) -> np.ndarray:
        """For each point of the last cloud, the row of its plane, or -1."""
        result = np.full(self._size, -1, np.intc)
        if self._members:
            indices, owner, rows = self._members
            result[indices] = rows[owner]
        return result

    def outline_table(self) -> np.ndarray:
        """`outlines` as rows of `OUTLINE_DTYPE`."""
        corners = np.concatenate([np.zeros((0, 3)), *self.outlines])
        rows = np.zeros(len(corners), OUTLINE_DTYPE)
        rows["cloud"], (rows["x"], rows["y"], rows["z"]) = self._index, corners.T
        rows["plane"] = [k for k, ring in enumerate(self.outlines) for _ in ring]
        return rows

    def _face(self, frames: np.ndarray, eye: np.ndarray) -> np.ndarray:
        """Which planes are not seen edge-on."""
        rays = frames[:, 0] - eye
        height = np.abs((rays * frames[:, 3]).sum(axis=1))
        return height > 6 * self.parameters.flatness + 0.05 * np.linalg.norm(rays, axis=1)

    def _offers(
        self,
        cubes: Cubes,
        frames: np.ndarray,
        plane_of: np.ndarray,
        own: np.ndarray,
        beside: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A cube's points may join the plane of any patch beside it, within that patch's noise."""
        patches = cubes.planar
        spread = mean_squares(cubes.sums[patches], frames[plane_of, 3], frames[plane_of, 0])
        noise = np.maximum(np.sqrt(spread), cubes.noise[patches])
        keys, which = np.unique(beside * len(frames) + plane_of[own], return_inverse=True)
        weights = cubes.sums[patches[own], 0]
        noise = np.bincount(which, noise[own] * weights) / np.bincount(which, weights)
        offers = np.column_stack([cubes.spans[keys // len(frames)], keys % len(frames)])
        reach = np.maximum(4 * noise, cubes.flatness[keys // len(frames)] / 2)
        a, b = self.parameters.cube_size * 2.0 ** cubes.levels[[patches[own], beside]]
        margins = np.where(cubes.sums[beside, 0] > 0, np.minimum(a, b) / 4, np.clip(b, a / 2, a))
        boxes = joint_boxes(boxes_of(cubes.sums[patches])[own] + margins[:, None], which)
        return offers, reach, boxes + reach[:, None]

    def _fit(
        self, cubes: Cubes, inliers: Inliers, frames: np.ndarray, origin: np.ndarray
    ) -> np.ndarray:
        fit, limits = refit(inliers, frames), self.parameters
        counts, extremes = inliers.extremes()
        # What is mostly shared with others is the seam between them.
        distinct = fit.used >= np.maximum(
            limits.min_points, 0.3 * counts * (fit.width < 20 * fit.rms)
        )
        enough = np.flatnonzero(distinct & (fit.rms <= np.minimum(fit.width / 5, limits.max_noise)))
        hulls = {k: outline(frames[k], extremes[k]) for k in enough}
        large = [k for k in enough if len(hulls[k][0]) > 2 and hulls[k][1] >= limits.min_area]
        # Any one or two of a lidar's rings lie in some plane, whatever they have hit.
        large = [k for k in large if fit.filled[k] >= _MIN_FILLED or hulls[k][1] >= _SURE_AREA]
        kept = np.array(sorted(large, key=lambda k: -counts[k]), int)
        self.outlines = [hulls[k][0] + origin for k in kept]
        rows = np.full(len(frames) + 1, -1)
        rows[kept] = np.arange(len(kept))
        self._members = cubes.indices, np.asarray(inliers.owner), rows

        centres, normals = frames[kept, 0] + origin, frames[kept, 3]
        d = (centres * normals).sum(axis=1)
        shift = np.tile(np.eye(4), (len(kept), 1, 1))
        shift[:, 3, :3] = centres
        covariances = shift @ fit.covariances[kept] @ shift.transpose(0, 2, 1)
        planes = np.zeros(len(kept), PLANE_DTYPE)
        planes["nx"], planes["ny"], planes["nz"] = normals.T * np.where(d < 0, -1, 1)
        planes["cx"], planes["cy"], planes["cz"] = centres.T
        planes["d"], planes["points"], planes["rms"] = np.abs(d), counts[kept], fit.rms[kept]
        planes["plane"], planes["area"] = np.arange(len(kept)), [hulls[k][1] for k in kept]
        for (i, j), name in COVARIANCE_COLUMNS.items():
            planes[name] = covariances[:, i, j]
        return planes


def _near_origin(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points in 32 bits, and the origin from which they then count."""
    sample = points[:: 1 + len(points) // 997]
    sample = sample[np.isfinite(sample).all(axis=1)].astype(float)
    with np.errstate(all="ignore"):
        middle = np.round(np.median(sample, axis=0)) if len(sample) else np.zeros(3)
        if _NEAR < np.abs(middle).max() < 1e12:
            return (points - middle).astype(np.float32), middle
        return points.astype(np.float32, copy=False), np.zeros(3)
