"""Writes the report: one self-contained HTML file, which needs no network.

The file is the template `assets/page.html`, filled with the style sheet, the scripts, and the
report's content as JSON. The scripts insert that content into the page as text, never as markup,
so a topic or frame name from a recording cannot inject HTML.
"""

import base64
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from percept_ros.io.files import atomic_text_file

# The scripts in `assets` that a view needs besides its own.
_EXTRA_SCRIPTS = {"map": ["pose_history"]}


@dataclass(frozen=True)
class Section:
    """One section of the report: a heading, a summary, and an interactive view of the results."""

    view: str
    """The name of the script that displays `data`: "lines" means `assets/lines.js`."""
    title: str
    """The section's heading."""
    summary: str
    """One line of text under the heading. The command that writes the report also prints it."""
    data: dict[str, Any]
    """The script's input, whose keys the script documents. It must be valid as JSON: no NaN."""
    facts: dict[str, str] = field(default_factory=dict)
    """Further findings by name, which are listed under the summary."""


def to_base64(values: np.ndarray) -> str:
    """Returns the array's raw bytes as base64 text, to embed numbers or an image file in JSON."""
    return base64.b64encode(values.tobytes()).decode("ascii")


def write_report(
    path: Path, title: str, sections: Sequence[Section], warnings: Sequence[str] = ()
) -> None:
    """Writes the HTML file `path`, which shows `title`, then `warnings`, then `sections`.

    Raises ValueError if a section's data holds NaN or infinity.
    """

    def read_asset(name: str) -> str:
        return (files(__package__) / "assets" / name).read_text("utf-8")

    content = {
        "title": title,
        "warnings": warnings,
        "sections": [asdict(section) for section in sections],
    }
    content_json = json.dumps(content, separators=(",", ":"), allow_nan=False)
    view_names = dict.fromkeys(section.view for section in sections)  # Unique, and in order.
    extras = [script for view in view_names for script in _EXTRA_SCRIPTS.get(view, [])]
    page = Template(read_asset("page.html")).substitute(
        style=read_asset("page.css"),
        scripts="\n".join(read_asset(f"{name}.js") for name in ("page", *extras, *view_names)),
        # Escape every "<", so that no string in the JSON can close the script element around it.
        content=content_json.replace("<", r"\u003c"),
    )
    with atomic_text_file(path) as file:
        file.write(page)
