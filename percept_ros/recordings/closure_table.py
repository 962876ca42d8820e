"""Reader of `loops.csv`, the table of visual loop closures that `percept loops` writes.

`percept slam` can take these closures as input. Two columns are needed: `query_stamp`, the time of
the image that revisits a place, and `match_stamp`, the time of the earlier image of that place. If
`runs_ago` is not 0, that image is from another recording. The file may have been saved by a
spreadsheet, with another delimiter, decimal commas or title rows.
"""

import csv
import logging
import math
from collections.abc import Callable
from pathlib import Path

from percept_ros.core.errors import InputError
from percept_ros.io.yaml_files import read_text

_STAMP_COLUMNS = ["query_stamp", "match_stamp"]
# Largest file accepted: 256 MiB. It bounds the memory, because the whole file is read at once.
_MAX_FILE_BYTES = 256 << 20


def read_closures(
    path: Path, warn: Callable[[str], object] | None = None
) -> list[tuple[float, float]]:
    """Reads each loop closure's (query stamp, match stamp) in seconds, sorted by query stamp.

    Closures with an earlier run are left out, with one warning to `warn` or else to the log. Raises
    InputError if a column is missing, or if a row's stamps are not finite numbers.
    """
    lines = read_text(path, _MAX_FILE_BYTES).lower().splitlines()
    header_index = next(
        (i for i, line in enumerate(lines) if all(name in line for name in _STAMP_COLUMNS)), None
    )
    if header_index is None:
        raise InputError(f"{path} has no columns query_stamp and match_stamp")
    delimiter = next((mark for mark in ";\t|" if mark in lines[header_index]), ",")
    rows = csv.reader(lines[header_index:], delimiter=delimiter, skipinitialspace=True)
    closures = []
    earlier_run_count = 0
    try:
        column_names = [name.strip() for name in next(rows)]
        for row in rows:
            if not "".join(row).strip() or row[0].startswith("#"):  # Blank, or a comment.
                continue
            cells = (row[column_names.index(name)] for name in _STAMP_COLUMNS)
            query_stamp, match_stamp = (float(cell.replace(",", ".")) for cell in cells)
            if not math.isfinite(query_stamp + match_stamp):
                raise ValueError
            runs_ago = dict(zip(column_names, row, strict=False)).get("runs_ago", "")
            if float(runs_ago.replace(",", ".").strip() or 0):
                earlier_run_count += 1
            else:
                closures.append((query_stamp, match_stamp))
    except (IndexError, ValueError, csv.Error):
        line_number = header_index + rows.line_num
        raise InputError(
            f"{path}: line {line_number} needs finite numbers as query_stamp and match_stamp"
            + (", and a number as runs_ago" if "runs_ago" in lines[header_index] else "")
        ) from None
    if earlier_run_count:
        (warn or logging.getLogger("percept_ros").warning)(
            f"{earlier_run_count} of the loop closures in {path} are with an earlier run (runs_ago "
            "is not 0), and are ignored, since their match_stamp is not a time in this recording"
        )
    return sorted(closures)
