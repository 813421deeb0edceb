"""Writing a report through the command."""

import pytest

from gpuvarsel.cli import main


def auto_report(folder, flags, dpi):
    """The page for the folder's table.csv, with coarse pictures, which are quicker to draw."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gpuvarsel.report.rendering._DPI", dpi)
        assert main(["auto", str(folder / "table.csv"), "--out", str(folder), *flags.split()]) == 0
    return folder / "report.html"
