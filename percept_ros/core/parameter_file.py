"""ROS 2 parameter files, read and written without ROS."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from percept_ros.core.errors import ParameterError, one_line
from percept_ros.core.files import text_stream
from percept_ros.core.parameters import Parameters, Value

_MAX_DEPTH = 16


class _Loader(yaml.SafeLoader):
    """Reads `1e-3` as a number, as ROS does. YAML 1.1 would want `1.0e-3`."""


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)


def parse_yaml(text: str, source: str) -> Any:
    """The value that `text` spells. `source` names it in an error."""
    try:
        return yaml.load(text, _Loader)
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise ParameterError(f"{source} is not valid YAML: {one_line(error)}") from None


def format_value(value: Value) -> str:
    """`value` as YAML spells it."""
    return yaml.safe_dump([value], default_flow_style=True, width=10**6).strip()[1:-1]


def read_parameter_file(path: Path, node: str) -> dict[str, object]:
    """The values that the file gives to the node called `node`, in any namespace.

    A file of plain `name: value` rows, with no `ros__parameters`, is taken whole.
    """
    with path.open("rb") as file, text_stream(file) as text:
        document = parse_yaml(text.read(), str(path))
    if document is None:
        return {}
    if not isinstance(document, dict):
        raise ParameterError(f"{path} is not a parameter file: it has no `name: value` rows")
    sections = list(_sections(document, ()))
    if not sections:
        return document
    mine = [values for name, values in sections if name.split("/")[-1] in (node, "*", "**")]
    if not mine:
        names = ", ".join(name for name, _ in sections)
        raise ParameterError(f"{path} has parameters for {names}, but none for {node}")
    return {name: value for values in mine for name, value in values.items()}


def format_parameter_file(node: str, parameters: Parameters) -> str:
    """A commented parameter file that serves the node, in any namespace, and its job."""
    rows = [f"/**/{node}:", "  ros__parameters:"]
    for name, declaration in parameters.declarations().items():
        rows.append(f"    # {declaration.meaning} [{declaration.allowed}]")
        rows.append(f"    {name}: {format_value(getattr(parameters, name))}")
    return "\n".join(rows) + "\n"


def _sections(tree: dict, names: tuple[str, ...]) -> Iterator[tuple[str, dict]]:
    if len(names) > _MAX_DEPTH:
        raise ParameterError(f"the parameter file is nested more than {_MAX_DEPTH} levels deep")
    for key, value in tree.items():
        if key == "ros__parameters":
            if not isinstance(value, dict | None):
                raise ParameterError("ros__parameters must hold `name: value` rows")
            yield "/".join(names) or "/**", value or {}
        elif isinstance(value, dict):
            yield from _sections(value, (*names, str(key)))
