"""Flow cytometry."""

import io

import numpy as np
import pytest

flowio = pytest.importorskip("flowio")

EVENTS = np.array([[1, 50, 8, 4], [2, 60, 16, 0], [3, 70, 0, 32]], float)


def fcs(events=EVENTS, markers=("", "", "CD4", "CD8"), **keywords):
    file = io.BytesIO()
    flowio.create_fcs(file, events.ravel(), ["Time", "FSC-A", "B1", "B2"], markers, keywords)
    return file.getvalue()


def test_events_are_rows_and_the_clock_is_an_annotation(read):
    source = read(fcs())
    assert source.table.to_dict("list") == {
        "FSC-A": [50, 60, 70],
        "CD4": [8, 16, 0],
        "CD8": [4, 0, 32],
    }
    assert not source.cautions
    assert list(read(fcs(), keep="Time", columns="CD*").table) == ["CD4", "CD8", "Time"]


def test_a_marker_on_two_channels(read):
    assert list(read(fcs(markers=["", "", "x", "x"])).table) == ["FSC-A", "x (B1)", "x (B2)"]


def test_compensation(read):
    seen = EVENTS.copy()
    seen[:, 3] += 0.25 * EVENTS[:, 2]
    content = fcs(seen, spillover="2,B1,B2,1,0.25,0,1")
    np.testing.assert_allclose(read(content).table, EVENTS[:, 1:])
    np.testing.assert_allclose(read(content, layer="raw").table, seen[:, 1:])
    assert "not applied" in read(fcs(spillover="2,B1,B9,1,0.25,0,1")).cautions[0]


def test_linear_values_get_a_warning(read):
    assert "arcsinh" in read(fcs(EVENTS * 1000)).cautions[0]


@pytest.mark.parametrize("n_lost", [1, 16, 100, 300])
def test_cut(refusal, n_lost):
    assert "cut short" in refusal(fcs()[:-n_lost])
