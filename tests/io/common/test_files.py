"""Opening, unpacking, limits, and the public function."""

import bz2
import gzip
import io
import lzma
import os
import pickle
import subprocess
import sys
import tarfile
import zipfile

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from gpuvarsel import FitWarning, InputError
from gpuvarsel.io import read_table
from gpuvarsel.io.common import limits


def zipped(data, names=("data/table.csv", "__MACOSX/data/._table.csv")):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return stream.getvalue()


def tarred(data):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        member = tarfile.TarInfo("table.csv")
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return stream.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped, tarred]


@pytest.mark.parametrize("pack", PACKERS)
def test_compressed(read, refusal, table, csv_text, pack):
    packed = pack(csv_text.encode())
    assert_frame_equal(read(packed).table, table)
    assert "damaged" in refusal(packed[: len(packed) // 2])


@pytest.mark.parametrize("pack", [bytes, *PACKERS])
def test_size_limit(refusal, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    assert "limit" in refusal(pack(b"a,b\n" + b"1,2\n" * 3_000))


def test_huge_stream_is_refused_from_its_start(refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**26)
    gibibyte = gzip.compress(b"1,2\n" * 2**18) * 2**10
    assert "about 1.0 GiB" in refusal(gibibyte)


def test_declared_size_is_checked_before_reading(refusal):
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**5)}
    np.lib.format.write_array_header_1_0(stream, header)
    assert "limit" in refusal(stream.getvalue())


def test_width_limit(refusal, monkeypatch, csv_text):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 3)
    assert "4 columns" in refusal(csv_text)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pickle.dumps([1]), "pickle"),
        (gzip.compress(b"RDX3\nX\n"), "R data"),
        (b"<!DOCTYPE html><p>Log in", "web page"),
        (b'[{"a": 1}]', "JSON"),
        (bytes(range(256)), "neither text"),
        (zipped(b"a\n1\n", ["a.csv", "b.csv"]), "'a.csv', 'b.csv'"),
    ],
    ids=range(6),
)
def test_other_content(refusal, content, cause):
    if cause == "R data":
        pytest.importorskip("rdata")
    assert cause in refusal(content)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv: No such file") as caught:
        read_table(tmp_path / "absent.csv")
    assert isinstance(caught.value, InputError)
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/fd")
def test_pipe(table, csv_text):
    reading, writing = os.pipe()
    os.write(writing, csv_text.encode())
    os.close(writing)
    assert_frame_equal(read_table(f"/dev/fd/{reading}"), table)
    os.close(reading)


def test_read_table_warns_of_guesses(tmp_path):
    (tmp_path / "genes.csv").write_text("gene,a,b\nMYC,1,2\nFOS,3,4\n")
    with pytest.warns(FitWarning, match="--transpose"):
        read_table(tmp_path / "genes.csv")


def test_import_is_light():
    code = "import sys, gpuvarsel.io; sys.exit(bool({'torch', 'sklearn'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)
