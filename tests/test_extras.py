"""Tests of a missing extra skip, and no other failure does."""

import os
import subprocess
import sys
from pathlib import Path

FILES = {
    "conftest.py": "from tests import extras\nextras.ABSENT['absent_one'] = 'some'",
    "test_file.py": "import absent_one.part",
    "test_broken.py": "import misspelt_one",
    "test_inside.py": """
def test_refused():
    try:
        import absent_one
    except ImportError as error:
        raise ValueError("install it") from error

def test_wrong():
    assert False
""",
}


def test_only_a_missing_extra_is_skipped(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    command = [sys.executable, "-m", "pytest", "-p", "tests.extras", "-rs"]
    printed = subprocess.run(
        [*command, "--continue-on-collection-errors"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])},
        capture_output=True,
        text=True,
    ).stdout
    assert "1 failed, 2 skipped, 1 error" in printed
    assert "needs absent_one, from the extra 'some'" in printed
