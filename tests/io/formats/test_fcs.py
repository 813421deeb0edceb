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


def by_hand(data, channels, supplement="", **keywords):
    """Three events, as these bytes. Each channel is a dict of the endings of its keywords."""
    text = {"$TOT": 3, "$PAR": len(channels), "$DATATYPE": "F", "$BYTEORD": "1,2,3,4"}
    for n, channel in enumerate(channels, 1):
        own = {"N": f"B{n}", "B": 32, "E": "0,0", "R": 1024} | channel
        text |= {f"$P{n}{ending}": value for ending, value in own.items()}
    end = 1000 + len(data) - 1
    text |= {"$BEGINDATA": 1000, "$ENDDATA": end} | {f"${k}": v for k, v in keywords.items()}
    if supplement:
        text |= {"$BEGINSTEXT": end + 1, "$ENDSTEXT": end + len(supplement)}
    text = "".join(f"/{name}/{value}" for name, value in text.items()) + "/"
    header = "FCS3.2    " + "".join(f"{n:8}" for n in (58, 57 + len(text), 1000, end, 0, 0))
    return (header + text).ljust(1000).encode() + data + supplement.encode()


VALUES = np.array([10, 20, 30], "<f4")


def test_a_type_for_each_channel(read):
    events = np.array([(1.5, 20, 0.1), (2.5, 40, 0.2), (3.5, 1024 + 60, 0.3)], "<f4,<u2,<f8")
    channels = [{}, {"DATATYPE": "I", "B": 16}, {"DATATYPE": "D", "B": 64}]
    table = read(by_hand(events.tobytes(), channels)).table
    assert table.T.to_numpy().tolist() == [[1.5, 2.5, 3.5], [20, 40, 60], [0.1, 0.2, 0.3]]


@pytest.mark.parametrize(
    ("order", "places"),
    [("4,3,2,1 ", [3, 2, 1, 0]), ("3,4,1,2", [2, 3, 0, 1]), ("1, 2, 3, 4", [0, 1, 2, 3])],
)
def test_byte_orders(read, order, places):
    data = VALUES.view("u1").reshape(3, 4)[:, places].tobytes()
    assert read(by_hand(data, [{}], BYTEORD=order)).table["B1"].tolist() == [10, 20, 30]


@pytest.mark.parametrize("keyword", [{"BYTEORD": "1,1,2,2"}, {"DATATYPE": "A"}])
def test_what_cannot_be_decoded_is_named(refusal, keyword):
    assert f"${next(iter(keyword))}" in refusal(by_hand(VALUES.tobytes(), [{}], **keyword))


def test_only_integers_are_logarithmic_and_then_have_no_gain(read):
    channel = {"E": "4,1", "G": 2}
    assert read(by_hand(VALUES.tobytes(), [channel])).table["B1"].tolist() == [5, 10, 15]
    integers = np.array([0, 256, 512], "<u4").tobytes()
    assert read(by_hand(integers, [channel], DATATYPE="I")).table["B1"].tolist() == [1, 10, 100]


@pytest.mark.parametrize("mark", ["applied", "custom"])
def test_what_flowcore_wrote_is_read_as_stored(read, mark):
    content = fcs(spill="2,B1,B2,1,0.25,0,1", transformation=mark)
    source = read(content)
    np.testing.assert_array_equal(source.table, EVENTS[:, 1:])
    assert "--layer compensated" in source.cautions[0]
    assert read(content, layer="compensated").table["CD8"].tolist() == [2, -4, 32]


def test_matrices_in_other_places(read):
    data = np.c_[VALUES, VALUES].tobytes()
    content = by_hand(data, [{}, {}], "/$SPILLOVER/2,B1,B2,1,0.5,0,1/")
    assert read(content).table["B2"].tolist() == [5, 10, 15]
    assert "$COMP" in read(by_hand(data, [{}, {}], COMP="2,1,-0.5,0,1")).cautions[0]


@pytest.mark.parametrize("name", ["HDR-CE", "HDR-SE", "HDR-V", "Time MSW", "Time LSW"])
def test_bookkeeping_channels(read, name):
    source = read(by_hand(np.c_[VALUES, VALUES].tobytes(), [{"N": name}, {}]))
    assert (list(source.table), list(source.annotations)) == (["B2"], [name])
