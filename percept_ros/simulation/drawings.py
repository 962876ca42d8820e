"""Noisy pictures of lines, circles and ellipses that are partly hidden, a road, and a door."""

from dataclasses import dataclass

import cv2
import numpy as np

_SIZE = 640, 480


@dataclass(frozen=True, eq=False)
class Drawing:
    """`truth` has a row for each shape: x0, y0, x1, y1 of a line, or cx, cy, a, b and angle."""

    image: np.ndarray
    truth: np.ndarray


def line_drawing(seed: int, noise: float = 10) -> Drawing:
    """Three strokes and the edges of two half planes, behind six blots."""
    rng = np.random.default_rng(seed)
    x, y = _grid()
    image, truth = np.full(x.shape, 120, np.float32), []
    for number, alpha in enumerate(rng.permutation(5) * 0.6 + rng.uniform(0, 0.4, 5)):
        middle, half = rng.uniform([180, 160], [460, 320]), rng.uniform(110, 150)
        cos, sin = float(np.cos(alpha)), float(np.sin(alpha))
        dx, dy = x - float(middle[0]), y - float(middle[1])
        across, along = dx * cos + dy * sin, dy * cos - dx * sin
        if number < 2:
            image += (45, -45)[number] * _cover(across)
        else:
            stroke = _cover(np.abs(across) - rng.uniform(0.8, 2)) * _cover(np.abs(along) - half)
            image += stroke * (rng.choice([0, 250]) - image)
        reach = half * np.array([sin, -cos])
        truth.append([*(middle + reach), *(middle - reach)])
    for centre in rng.uniform([60, 60], [580, 420], (6, 2)):
        _blot(image, centre, rng.uniform(20, 32), rng)
    return Drawing(_photographed(image, noise, rng), np.array(truth))


def conic_drawing(seed: int, circles: bool, noise: float = 10) -> Drawing:
    """Six discs and rings, each with about a quarter of its outline hidden, among strokes."""
    rng = np.random.default_rng(seed)
    x, y = _grid()
    image, truth = 100 + x / 16, []
    for ends in rng.integers(0, _SIZE, (8, 2, 2)).tolist():
        cv2.line(image, tuple(ends[0]), tuple(ends[1]), float(rng.uniform(70, 170)), 2)
    for number in range(6):
        cx, cy = (
            rng.uniform(-15, 15, 2)
            + np.array([110 + 210 * (number % 3), 120 + 240 * (number // 3)])
        ).tolist()
        a, angle = rng.uniform(22, 85), rng.uniform(-np.pi / 2, np.pi / 2)
        b = a if circles else a * rng.uniform(0.45, 0.9)
        cos, sin = float(np.cos(angle)), float(np.sin(angle))
        u, v = ((x - cx) * cos + (y - cy) * sin) / a, ((y - cy) * cos - (x - cx) * sin) / b
        radius = np.hypot(u, v)
        outside = (radius - 1) * radius / (np.hypot(u / a, v / b) + 1e-9) - (radius < 0.1) * b
        ink = _cover(np.abs(outside) - 1.5 if number % 2 else outside)
        image += ink * (rng.choice([30, 220]) - image)
        turn = rng.uniform(0, 7)
        p, q = a * np.cos(turn), b * np.sin(turn)
        _blot(
            image, np.array([cx + p * cos - q * sin, cy + p * sin + q * cos]), 0.35 * (a + b), rng
        )
        truth.append([cx, cy, a, b, angle])
    return Drawing(_photographed(image, noise, rng), np.array(truth))


def road_drawing(seed: int, noise: float = 4) -> Drawing:
    """Three lanes with dashes between them. The truth is the two borders of the middle one."""
    rng = np.random.default_rng(seed)
    x, y = _grid()
    vx, vy = rng.uniform([280, 170], [360, 250]).tolist()
    depth, lane = np.maximum(y - vy, 1e-3), rng.uniform(2.2, 2.8)
    sides = lane * (np.arange(4) - 1.5) + rng.uniform(-0.4, 0.4)
    image = np.where(y < vy, 200 - y / 8, 60).astype(np.float32)
    image[(y > vy) & (np.abs((x - vx) / depth - sides.mean()) < 1.7 * lane)] = 95
    for number, side in enumerate(sides):
        painted = (y > vy + 3) & (
            (number in (0, 3)) | ((700 / depth + rng.uniform(0, 9)) % 9 < 3.5)
        )
        image += painted * _cover(np.abs(x - vx - side * depth) - 0.05 * depth) * (220 - image)
    truth = [[vx + side * 40, vy + 40, vx + side * (479 - vy), 479] for side in sides[1:3]]
    return Drawing(_photographed(image, noise, rng), np.array(truth))


def door_drawing(seed: int, noise: float = 4) -> Drawing:
    """A wall with a picture and a door, whose opposite corners are the truth."""
    rng = np.random.default_rng(seed)
    left, top, floor = rng.integers([220, 40, 390], [400, 110, 440]).tolist()
    right = left + round((floor - top) / rng.uniform(2.1, 2.5))
    image = 170 + _grid()[0] / 20
    image[floor:], image[120:200, 50:170] = 110, 90
    image[top - 8 : floor, left - 8 : right + 8], image[top:floor, left:right] = 225, 75
    cv2.circle(image, (right - 16, (top + floor) // 2 + 10), 6, 200, -1)
    return Drawing(_photographed(image, noise, rng), np.array([[left, top, right, floor]]) - 0.5)


def _grid() -> list[np.ndarray]:
    return list(np.meshgrid(*(np.arange(side, dtype=np.float32) for side in _SIZE)))


def _cover(outside: np.ndarray) -> np.ndarray:
    """The share of a pixel that a shape covers, by the distance of its centre from the outline."""
    return np.clip(0.5 - outside, 0, 1)


def _blot(image: np.ndarray, centre: np.ndarray, radius: float, rng: np.random.Generator) -> None:
    turns = np.linspace(0, 2 * np.pi, 18, endpoint=False)
    radii = radius * rng.uniform(0.8, 1.2, 18)[:, None]
    ring = centre + radii * np.column_stack([np.cos(turns), np.sin(turns)])
    cv2.fillPoly(image, [ring.astype(np.int32)], float(rng.uniform(60, 190)))


def _photographed(image: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    grain = noise * rng.standard_normal(image.shape, np.float32)
    return np.clip(cv2.GaussianBlur(image, (0, 0), 0.6) + grain, 0, 255).round().astype(np.uint8)
