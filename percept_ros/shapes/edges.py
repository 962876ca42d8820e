"""Edge points to a fraction of a pixel (Canny 1986, Devernay 1995)."""

from dataclasses import dataclass

import cv2
import numpy as np

MAX_EDGE_POINTS = 400_000

_GAIN = 64  # of the 16-bit gradients, for each grey level per pixel
_SOBEL = 0.45  # px², the variance of its own smoothing
_NOISE_MARGIN = 3.0  # standard deviations


@dataclass(frozen=True, eq=False)
class Edges:
    """`points` is (n, 2). `normals` are unit vectors towards the brighter side.

    `pixels` is each point's index in the flattened image of `shape`. `blur` is the standard
    deviation of the smoothing, over which the points' errors are correlated.
    """

    points: np.ndarray
    normals: np.ndarray
    pixels: np.ndarray
    shape: tuple[int, int]
    blur: float

    @property
    def sharing(self) -> float:
        """How many neighbours along an edge share one error."""
        return float(2 * np.sqrt(np.pi * (self.blur**2 + _SOBEL)))


def grey_range(image: np.ndarray) -> float:
    """From the darkest to the brightest, without a few specks, and at least 32."""
    counts = np.cumsum(np.bincount(image[::3, ::3].ravel()))
    low, high = np.searchsorted(counts, [0.002 * counts[-1], 0.998 * counts[-1]])
    return float(max(high - low, 32))


def pixel_noise(image: np.ndarray) -> tuple[float, float]:
    """Its standard deviation, and the share of pixels that are far beyond it.

    Both are from a difference that is 0 on slopes and on upright edges.
    """
    rows = image[:-1:5].astype(np.int16) - image[1::5]
    counts = np.cumsum(np.bincount(np.abs(np.diff(rows, axis=1)).ravel(), minlength=511))
    noise = float(np.searchsorted(counts, counts[-1] / 2) / (2 * 0.6745))
    return noise, float(1 - counts[min(int(50 + 6 * noise), 510)] / counts[-1]) / 4


def _without_specks(image: np.ndarray) -> np.ndarray:
    """Black or white pixels, as dead ones are, take the median of their neighbours."""
    return np.where((image == 0) | (image == 255), cv2.medianBlur(image, 3), image)


def find_edges(image: np.ndarray, contrast: float) -> Edges:
    """Those above both the noise and `contrast`. A noisier image is smoothed more."""
    noise, specks = pixel_noise(image)
    image = _without_specks(image) if specks > 0.004 else image
    blur = float(np.clip(0.7 + noise / 25, 1.0, 2.0))
    smooth = cv2.GaussianBlur(image.astype(np.int16) * (_GAIN // 8), (0, 0), blur)
    gx, gy = (cv2.Sobel(smooth, cv2.CV_16S, *order) for order in ((1, 0), (0, 1)))
    spread = np.sqrt(blur**2 + _SOBEL)
    of_noise = noise / (np.sqrt(8 * np.pi) * spread**2)
    of_step = contrast * grey_range(image) / (np.sqrt(2 * np.pi) * spread)
    low = _GAIN * max(_NOISE_MARGIN * of_noise, of_step / 2)
    found = cv2.Canny(gx, gy, low, max(1.6 * low, _GAIN * of_step), L2gradient=True)
    found[:2] = found[-2:] = found[:, :2] = found[:, -2:] = 0
    pixels, width = np.flatnonzero(found.ravel() > 0), image.shape[1]

    def gradient(at: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x, y = gx.take(at).astype(np.float32), gy.take(at).astype(np.float32)
        return x, y, np.sqrt(x * x + y * y)

    if len(pixels) > MAX_EDGE_POINTS:
        pixels = np.sort(
            pixels[np.argpartition(-gradient(pixels)[2], MAX_EDGE_POINTS)[:MAX_EDGE_POINTS]]
        )
    x, y, strength = gradient(pixels)
    upright = np.abs(x) > np.abs(y)
    step = np.where(upright, 1, width)
    before, after = gradient(pixels - step)[2], gradient(pixels + step)[2]
    shift = np.clip(
        (before - after) / np.minimum(2 * (before + after) - 4 * strength, -1e-3), -1, 1
    )
    row = pixels // width
    points = np.column_stack([pixels - row * width + shift * upright, row + shift * ~upright])
    normals = np.column_stack([x / strength, y / strength]).astype(float)
    return Edges(points, normals, pixels, (image.shape[0], width), blur)
