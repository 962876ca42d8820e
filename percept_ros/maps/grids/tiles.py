"""Large 2D arrays that are mostly one value, stored as square tiles where they are not.

The bounding box of a map of corridors is mostly unknown. As tiles, its memory grows with the area
that the laser has seen, and not with that of the box.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from percept_ros.maps.kernels.grids import TILE_SIDE

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class TiledArray:
    """A 2D array, indexed [row, column], in tiles of `TILE_SIDE` cells on each side."""

    shape: tuple[int, int]
    """The numbers of rows and columns. The last tiles may extend beyond them."""
    index: np.ndarray
    """For each tile's place [row, column], its number in `tiles`, as C ints."""
    tiles: np.ndarray
    """The (n, side, side) tiles. Tile 0 is all background, and stands in every unused place."""

    @classmethod
    def from_dense(cls, values: np.ndarray, background: float) -> "TiledArray":
        """Copies the tiles of `values` that hold anything but `background`, which may be NaN."""
        rows, columns = values.shape
        index = empty_index(rows, columns)
        tiles = [np.full((1, TILE_SIDE, TILE_SIDE), background, values.dtype)]
        count = 1
        for tile_row, numbers in enumerate(index):
            part = values[tile_row * TILE_SIDE : (tile_row + 1) * TILE_SIDE]
            strip = np.full((TILE_SIDE, len(numbers) * TILE_SIDE), background, values.dtype)
            strip[: len(part), :columns] = part
            differs = ~np.isnan(strip) if np.isnan(background) else strip != background
            used = np.flatnonzero(differs.any(axis=0).reshape(-1, TILE_SIDE).any(axis=1))
            numbers[used] = count + np.arange(len(used))
            count += len(used)
            tiles.append(strip.reshape(TILE_SIDE, -1, TILE_SIDE).swapaxes(0, 1)[used])
        return cls((rows, columns), index, np.ascontiguousarray(np.concatenate(tiles)))

    @property
    def dtype(self) -> np.dtype:
        """The type of the values."""
        return self.tiles.dtype

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "TiledArray":
        """Applies an element-wise `function` to all values."""
        return TiledArray(self.shape, self.index, function(self.tiles))

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The values at integer `rows` and `columns` of one shape, which must be in the array."""
        numbers = self.index[rows // TILE_SIDE, columns // TILE_SIDE]
        return self.tiles[numbers, rows % TILE_SIDE, columns % TILE_SIDE]

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Returns the dense rows from `start` up to `stop`, or up to the last."""
        rows = np.arange(start, min(stop, self.shape[0]))
        pieces = self.tiles[self.index[rows // TILE_SIDE], rows[:, None] % TILE_SIDE]
        return pieces.reshape(len(rows), -1)[:, : self.shape[1]]

    def strips(self, flipped: bool = False) -> Iterator[np.ndarray]:
        """Yields all rows as contiguous arrays of a few each, from the last row if `flipped`."""
        step = -1 if flipped else 1
        for start in range(0, self.shape[0], TILE_SIDE)[::step]:
            yield np.ascontiguousarray(self.rows(start, start + TILE_SIDE)[::step])

    def to_dense(self, out: np.ndarray | None = None) -> np.ndarray:
        """Returns the whole array, which is written into `out` if that is given."""
        out = np.empty(self.shape, self.dtype) if out is None else out
        for start in range(0, self.shape[0], TILE_SIDE):
            out[start : start + TILE_SIDE] = self.rows(start, start + TILE_SIDE)
        return out


def empty_index(rows: int, columns: int) -> np.ndarray:
    """The `index` of a `TiledArray` of this size that has only background."""
    return np.zeros((-(-rows // TILE_SIDE), -(-columns // TILE_SIDE)), np.intc)


def reserve_tiles(index: np.ndarray, dtype: type) -> np.ndarray:
    """Tiles of zeros for every place of `index`. They take up memory only once they are written."""
    return np.zeros((index.size + 1, TILE_SIDE, TILE_SIDE), dtype)


def dense_on_demand(*names: str) -> Callable[[type[T]], type[T]]:
    """A decorator that lets the array fields `names` of a dataclass be given as `TiledArray`.

    Reading such a field makes it dense for good, so that a caller may also change it in place.
    `vars(instance)[name]` is the value in whichever form it has.
    """

    def dense_field(name: str) -> property:
        def read(instance: Any) -> np.ndarray:
            fields = vars(instance)
            if isinstance(value := fields[name], TiledArray):
                value = fields[name] = value.to_dense()
            return value

        return property(read, lambda instance, value: vars(instance).update({name: value}))

    def decorate(cls: type[T]) -> type[T]:
        for name in names:
            setattr(cls, name, dense_field(name))
        return cls

    return decorate
