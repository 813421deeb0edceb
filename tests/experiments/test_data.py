import shutil
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest

from experiments.data import Dataset, load_all, load_named
from experiments.data.download import SOURCES
from experiments.metrics import accuracy
from experiments.simulate import shifted_clusters
from gpuvarsel import InputError


@pytest.fixture
def mirror(monkeypatch):
    """A loopback server. It serves the bytes in its ``files``, and notes each request."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests.append(self.path)
            body = server.files.get(self.path)
            self.send_response(404 if body is None else 200)
            self.end_headers()
            self.wfile.write(body or b"")

        def log_message(self, *args):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.files, server.requests = {}, []
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    yield server
    server.shutdown()
    server.server_close()
    thread.join()


@pytest.fixture(scope="module")
def defaults(configure):
    return configure("experiment=benchmarks").data


@pytest.fixture
def data(defaults, mirror, tmp_path):
    address = f"http://127.0.0.1:{mirror.server_port}"
    return replace(defaults, folder=None, cache=str(tmp_path / "cache"), mirror=address)


@pytest.mark.parametrize("name", SOURCES)
def test_download_happens_once_and_equals_the_csv(name, data, mirror, data_dir):
    source = SOURCES[name]
    mirror.files[source.url("")] = (data_dir / "source" / source.file).read_bytes()
    load_named(name, data)
    downloaded = load_named(name, data)
    assert mirror.requests == [f"/{source.repository}/{source.commit}/data/{source.file}"]
    expected = load_named(name, replace(data, folder=str(data_dir)))
    pd.testing.assert_frame_equal(downloaded.table, expected.table, check_dtype=False)
    np.testing.assert_array_equal(downloaded.truth, expected.truth)


def test_wrong_bytes_are_refused_and_not_cached(data, mirror, tmp_path):
    mirror.files[SOURCES["coffee"].url("")] = b"not the data"
    with pytest.raises(InputError, match="SHA-256 is not the pinned one"):
        load_named("coffee", data)
    assert not list((tmp_path / "cache").iterdir())


def test_without_a_network_the_error_says_what_to_put_where(data, mirror, tmp_path):
    mirror.shutdown()
    mirror.server_close()
    with pytest.raises(InputError) as error:
        load_named("golub", data)
    assert SOURCES["golub"].url(data.mirror) in str(error.value)
    assert str(tmp_path / "cache" / "leukemia.rda") in str(error.value)


def test_an_r_file_in_the_data_folder_is_checked_and_used(data, mirror, data_dir, tmp_path):
    data = replace(data, folder=str(tmp_path))
    shutil.copyfile(data_dir / "source" / "banknote.rda", tmp_path / "banknote.rda")
    assert load_named("banknote", data).table.shape == (200, 6)
    (tmp_path / "banknote.rda").write_bytes(b"damaged")
    with pytest.raises(InputError, match="Delete it"):
        load_named("banknote", data)
    assert mirror.requests == []


def test_bundled_data_needs_no_download(data, mirror):
    datasets = load_all(replace(data, names=["wine", "cancer"]))
    assert [(d.table.shape, d.n_groups) for d in datasets.values()] == [
        ((178, 13), 3),
        ((569, 30), 2),
    ]
    assert mirror.requests == []


def test_any_csv_of_the_data_folder_loads_by_name(data, tmp_path):
    (tmp_path / "mine.csv").write_text("class,a\nx,1.5\ny,2.5\nx,3.5\n")
    data = replace(data, folder=str(tmp_path))
    dataset = load_named("mine", data)
    assert list(dataset.table) == ["a"]
    assert dataset.truth.tolist() == [0, 1, 0]
    with pytest.raises(InputError, match=r"put other\.csv in the folder"):
        load_named("other", data)


@pytest.mark.parametrize(("shape", "variance"), [("gaussian", 1), ("uniform", 1 / 3)])
def test_simulated_moments(shape, variance):
    dataset = shifted_clusters(
        0, n_rows=20_000, n_relevant=2, n_variables=4, centres=(1.5, -1.5), shape=shape
    )
    clusters = dataset.table.groupby(dataset.truth)
    np.testing.assert_allclose(clusters.size(), 10_000, rtol=0.03)
    np.testing.assert_allclose(clusters.mean(), [[1.5, 1.5, 0, 0], [-1.5, -1.5, 0, 0]], atol=0.04)
    np.testing.assert_allclose(clusters.var(), [[variance, variance, 1, 1]] * 2, rtol=0.06)


def test_accuracy_skips_rows_whose_group_is_missing():
    relevant = np.array([True, True, False, False, False, False])
    dataset = Dataset("small", pd.DataFrame(), np.array([0, 0, 1, 1, -1]), relevant)
    support = np.array([True, False, True, False, False, False])
    scores = accuracy(dataset, np.array([1, 1, 0, 0, 0]), support)
    assert scores == {"nrv": 2, "rrr": 0.5, "rir": 0.75, "ari": 1.0}
