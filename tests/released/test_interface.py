"""Whatever a release offered is still offered. Later versions may only add."""

import json
from pathlib import Path

import pytest

from tests.released.interface import PARTS

RELEASES = sorted(Path(__file__).parent.glob("interface-*.json"))


def broken(old, new, path=""):
    """Where the new description fails to hold the old one."""
    if path.endswith((".csv", "/columns")) and isinstance(new, list):
        # A file or a DataFrame may gain columns, after those that it had.
        new = new[: len(old)]
    if not isinstance(old, dict) or not isinstance(new, dict):
        return [] if old == new else [f"{path}: was {old!r}, is {new!r}"]
    found = [f"{path}/{key} is gone" for key in old if key not in new]
    if path.endswith("/arguments"):
        added = (key for key in new if key not in old and new[key]["default"] == "(required)")
        found += [f"{path}/{key} is new and required" for key in added]
    return found + [b for k in old if k in new for b in broken(old[k], new[k], f"{path}/{k}")]


@pytest.mark.parametrize("part", PARTS)
def test_the_released_interface_holds(part):
    now = json.loads(json.dumps(PARTS[part]()))
    found = {path.name: broken(json.loads(path.read_text())[part], now) for path in RELEASES}
    assert {"interface-0.1.0.json", "interface-0.2.0.json"} <= set(found)
    assert found == {name: [] for name in found}


def test_a_break_is_noticed():
    old = {"f": {"arguments": {"a": {"default": "1"}}}, "g": True}
    new = {"f": {"arguments": {"a": {"default": "2"}, "b": {"default": "(required)"}}}}
    assert len(broken(old, new)) == 3
