"""On real clusters, whose workers are processes of their own on loopback."""

import os
import pickle
import socket

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

from gpuvarsel import AutoMixture, InputError, VarSelMixture, load
from gpuvarsel.cli import main
from gpuvarsel.data import scheduler as reaching
from tests.streaming.tables import cells, gaussian, lazy, write_cells

pytestmark = [pytest.mark.usefixtures("small_limits")]


def local_cluster(n_workers, **options):
    return LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
        **options,
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as found:
        yield found


@pytest.fixture
def client(cluster):
    with Client(cluster) as found:
        found.wait_for_workers(2, timeout=60)
        yield found


def assert_alike(ours, theirs):
    np.testing.assert_array_equal(ours.labels_, theirs.labels_)
    np.testing.assert_array_equal(ours.support_, theirs.support_)
    assert ours.micl_ == pytest.approx(theirs.micl_, rel=1e-9)


@pytest.mark.parametrize("is_wide", [False, True])
def test_workers_give_what_threads_give(cluster, is_wide, tmp_path):
    table = (
        lazy(gaussian(90, 6000, 20)[0], (-1, 700)) if is_wide else lazy(cells(3000)[0], (400, -1))
    )
    models = (
        AutoMixture(random_state=0),
        VarSelMixture(3, kinds=None if is_wide else "count", random_state=0),
    )

    def signed(chunk):
        (tmp_path / str(os.getpid())).touch()
        return chunk

    for model in models:
        alone = type(model)(**model.get_params()).fit(table)
        with Client(cluster):
            model.fit(table.map_blocks(signed, meta=table._meta))
            np.testing.assert_array_equal(model.predict(table), alone.labels_)
        assert_alike(model, alone)
    readers = {int(path.name) for path in tmp_path.iterdir()}
    assert len(readers) == 2 and os.getpid() not in readers


def test_a_worker_that_is_killed_in_a_pass_changes_nothing(cluster, tmp_path):
    table = lazy(gaussian(24_000, 20, 5)[0], (2000, -1))
    alone = VarSelMixture(3, random_state=0).fit(table)

    def deadly(chunk, block_id=None):
        """Its third reading is in a correcting pass."""
        if block_id == (5, 0):
            with open(tmp_path / "readings", "a") as readings:
                readings.write("x")
            if (tmp_path / "readings").stat().st_size == 3:
                os.kill(os.getpid(), 9)
        return chunk

    with Client(cluster) as client:
        client.wait_for_workers(2, timeout=60)
        before = set(client.run(os.getpid).values())
        model = VarSelMixture(3, random_state=0).fit(table.map_blocks(deadly, meta=table._meta))
        assert before - set(client.run(os.getpid).values())
    assert_alike(model, alone)


def test_an_unreadable_chunk_is_an_error_that_names_its_cause(client):
    def failing(chunk, block_id=None):
        if block_id == (7, 0):
            raise OSError("bad sector")
        return chunk

    table = da.zeros((24_000, 20), chunks=(1000, -1)).map_blocks(failing, meta=np.zeros((0, 0)))
    model = VarSelMixture(2)
    with pytest.raises(InputError, match=r"could not be read \(OSError: bad sector\)"):
        model.fit(table)
    assert not hasattr(model, "labels_")


@pytest.mark.parametrize(
    ("version", "message"),
    [("0.0.1", "has gpuvarsel version 0.0.1"), (None, "cannot import gpuvarsel")],
)
def test_a_worker_with_another_version_or_none_is_named(client, version, message, tmp_path, capsys):
    def disguise():
        import sys
        import types

        sys.real = sys.modules.get("gpuvarsel")
        sys.modules["gpuvarsel"] = version and types.SimpleNamespace(__version__=version)

    def restore():
        import sys

        del sys.modules["gpuvarsel"]
        if sys.real is not None:
            sys.modules["gpuvarsel"] = sys.real

    worker, file = sorted(client.nthreads())[0], write_cells(tmp_path, 300)[0]
    client.run(disguise, workers=[worker])
    try:
        with pytest.raises(InputError, match=f"{worker} {message}"):
            VarSelMixture(2).fit(da.ones((100, 3)))
        flags = ["--scheduler", client.scheduler.address, "--out", str(tmp_path / "out")]
        assert main(["auto", str(file), *flags]) == 1
    finally:
        client.run(restore, workers=[worker])
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_the_command_on_a_cluster_writes_what_it_writes_alone(cluster, tmp_path, capsys):
    file, address = str(write_cells(tmp_path, 3000)[0]), cluster.scheduler_address
    assert main(["auto", file, "--memory", "1M", "--out", str(tmp_path / "alone")]) == 0
    assert main(["auto", file, "--scheduler", address, "--out", str(tmp_path / "far")]) == 0
    alone, far = (
        np.loadtxt(tmp_path / name / "labels.csv", delimiter=",", skiprows=1, usecols=(1, 2))
        for name in ("alone", "far")
    )
    np.testing.assert_allclose(far, alone, atol=1e-9)
    capsys.readouterr()
    assert main(["predict", str(tmp_path / "far"), file, "--scheduler", address]) == 0
    assert [int(line.split(",")[1]) for line in capsys.readouterr().out.split()[1:]] == far[
        :, 0
    ].tolist()


def test_a_scheduler_that_does_not_answer(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(reaching, "SCHEDULER_SECONDS", 1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        flags = ["--scheduler", address, "--out", str(tmp_path / "out")]
        assert main(["fit", str(write_cells(tmp_path, 300)[0]), *flags]) == 1
    assert f"No Dask scheduler answers at {address!r}" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_an_error_survives_the_pickling_that_dask_installs(tmp_path):
    with pytest.raises(FileNotFoundError) as raised:
        load(tmp_path / "absent")
    again = pickle.loads(pickle.dumps(raised.value))
    assert isinstance(again, InputError) and str(again) == str(raised.value)


def test_a_scheduler_without_workers(monkeypatch):
    monkeypatch.setattr(reaching, "WORKER_SECONDS", 1)
    with (
        local_cluster(0) as empty,
        pytest.raises(InputError, match="has had no worker"),
        reaching.connected(empty.scheduler_address),
    ):
        pass
