"""The examples on the pages of planes, shapes, events and objects find what their scenes hold."""

import re

import pytest

from support import ROOT


@pytest.mark.parametrize(
    ("page", "holds"),
    [
        ("planes", lambda names: 1 in names["planes"]["label_id"]),
        ("shapes", lambda names: list(names["shapes"]["kind_id"]).count(1) == 6),
        ("events", lambda names: len(set(names["lines"]["id"])) == 6),
        ("objects", lambda names: names["objects"]["object"].tolist() == [1]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_example(page, holds):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / f"docs/{page}.md").read_text(), re.S)
    exec(code, names := {})
    assert holds(names)
