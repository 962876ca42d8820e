"""CSV files whose last column spells out what a number in another stands for."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from percept_ros.cli.job import Job
from percept_ros.core.files import replacing


class NamingJob(Job):
    """The value k in the column `naming[0]` is `names[k]`, and that is the column `naming[1]`."""

    naming: ClassVar[tuple[str, str]]
    names: Sequence[str]

    def write(self, out: Path, results: Iterator[Any]) -> None:
        write_named_table(out / f"{self.name}.csv", self.dtype, results, self.naming, self.names)


def write_named_table(
    path: Path,
    dtype: np.dtype,
    batches: Iterable[np.ndarray],
    naming: tuple[str, str],
    names: Sequence[str],
) -> None:
    # A spreadsheet would run a cell that starts like a formula, unless an apostrophe comes first.
    cells = ["'" * name.lstrip().startswith(("=", "+", "-", "@")) + name for name in names]
    with replacing(path) as file:
        file.write(",".join([*(dtype.names or ()), naming[1]]) + "\n")
        writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        for rows in batches:
            numbers = rows[naming[0]].tolist()
            writer.writerows(
                (*row, cells[k]) for row, k in zip(rows.tolist(), numbers, strict=True)
            )
