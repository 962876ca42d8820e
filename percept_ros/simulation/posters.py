"""Posters of random shapes, and a camera's view of some of them on a cluttered wall."""

from collections.abc import Sequence

import cv2
import numpy as np


def poster(seed: int, width: int = 240, height: int = 180) -> np.ndarray:
    rng = np.random.default_rng(seed)
    image = np.full((height, width), rng.integers(60, 200), np.uint8)
    for size in np.sort(3 / rng.uniform(0.08, 1, width * height // 250))[::-1]:
        centre, grey = rng.uniform(0, [width, height]), int(rng.integers(0, 256))
        if rng.random() < 0.25:
            text, at = chr(rng.integers(48, 91)), tuple(centre.astype(int).tolist())
            cv2.putText(image, text, at, cv2.FONT_HERSHEY_DUPLEX, size / 8, grey, 2, cv2.LINE_AA)
        else:
            corners = centre + rng.uniform(-2 * size, 2 * size, (rng.integers(3, 7), 2))
            cv2.fillConvexPoly(image, cv2.convexHull(corners.astype(np.int32)), grey, cv2.LINE_AA)
    return image


def poster_scene(
    posters: Sequence[np.ndarray], seed: int, slant: float = 0.5
) -> tuple[np.ndarray, np.ndarray]:
    """A 640x480 view of up to four, each turned away by `slant` rad, and their outer corners."""
    rng = np.random.default_rng(seed)
    scene = cv2.resize(poster(10**6 + seed, 320, 240), (640, 480)).astype(np.float32) * 0.6 + 40
    outlines = []
    for place, picture in zip(
        [(165, 125), (475, 355), (475, 125), (165, 355)], posters, strict=False
    ):
        height, width = picture.shape
        corners = np.array([[0, 0], [width, 0], [width, height], [0, height]], np.float32) - 0.5
        axis = rng.uniform(0, np.pi)
        turn = cv2.Rodrigues(slant * np.array([np.cos(axis), np.sin(axis), 0]))[0]
        turn = turn @ cv2.Rodrigues(np.array([0, 0, rng.uniform(-0.5, 0.5)]))[0]
        points = (corners - corners.mean(axis=0)) / width @ turn[:, :2].T + [
            0,
            0,
            rng.uniform(2.8, 3.6),
        ]
        outlines.append((600 * points[:, :2] / points[:, 2:] + place).astype(np.float32))
        homography = cv2.getPerspectiveTransform(corners, outlines[-1])
        lit = cv2.GaussianBlur(picture, (0, 0), 0.6).astype(np.float32) * rng.uniform(0.6, 1)
        drawn, cover = (
            cv2.warpPerspective(v, homography, (640, 480)) for v in (lit, np.ones_like(lit))
        )
        scene = scene * (1 - cover) + drawn
    scene = cv2.GaussianBlur(scene, (0, 0), 0.6) + rng.normal(0, 3, scene.shape)
    return scene.clip(0, 255).astype(np.uint8), np.array(outlines)
