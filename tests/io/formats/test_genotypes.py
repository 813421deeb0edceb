"""VCF, and PLINK's .bed."""

import gzip
import struct
import sys
import zlib

import numpy as np
import pytest

from gpuvarsel import FitWarning, InputError
from gpuvarsel.io import read_source
from tests.tables import fit

pytest.importorskip("bed_reader")


def vcf(*sites):
    header = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT ann bob cy"
    return "\n".join(["##fileformat=VCFv4.2", header, *sites, ""]).replace(" ", "\t")


def cells(source):
    return source.table.fillna(-1).to_dict("list")


def bgzip_block(data):
    packer = zlib.compressobj(wbits=-15)
    body = packer.compress(data) + packer.flush()
    header = b"\x1f\x8b\x08\x04" + bytes(5) + b"\xff\x06\x00BC\x02\x00"
    sizes = struct.pack("<H", len(body) + 25), struct.pack("<II", zlib.crc32(data), len(data))
    return header + sizes[0] + body + sizes[1]


CALLS = vcf(
    "1 10 rs1 A G 9 PASS AC=3 GT:DP:GQ 0/0:7:9 0|1:8:9 1/1:9:9",
    "1 20 . C T,A . . . GT 1/2 ./. 2/2",
    "1 30 . C . . . . GT 0/0 0/0 0/0",
    "2 10 . G C,<NON_REF> . . . GT:DP 0/0:0 ./1:4 0/1:.",
)
DOSAGES = {"rs1_G": [0, 1, 2], "1:20_T": [1, -1, 0], "1:20_A": [1, -1, 2], "2:10_C": [-1, -1, 1]}


@pytest.mark.skipif(sys.platform == "win32", reason="cyvcf2 is not built for Windows")
class TestVcf:
    @pytest.mark.parametrize(
        "content",
        [
            CALLS,
            CALLS.rstrip(),
            CALLS.replace("\n", "\r\n"),
            CALLS.partition("\n")[2],
            gzip.compress(CALLS.encode()),
            bgzip_block(CALLS.encode()) + bgzip_block(b""),
        ],
        ids=["plain", "no last line end", "CRLF", "no declaration", "gzip", "bgzip"],
    )
    def test_dosages(self, read, content, capfd):
        source = read(content)
        assert cells(source) == DOSAGES
        assert source.table.index.tolist() == ["ann", "bob", "cy"]
        assert not source.cautions
        assert not capfd.readouterr().err

    def test_options(self, read):
        assert cells(read(CALLS, transpose=True)) == DOSAGES
        assert read(CALLS, columns=["ann", "c*"]).table["rs1_G"].to_dict() == {"ann": 0, "cy": 2}
        assert list(read(CALLS, skip_lines="4-6").table) == ["rs1_G"]
        assert read(CALLS, header_line=2, columns="POS").table["POS"].tolist() == [10, 20, 30, 10]

    def test_ploidy_filters_and_stated_dosages(self, read):
        source = read(vcf("X 1 a A G . q9 . GT 1 0/1 0/1/1/1", "1 2 b A G . . . DS 0.5 . 2"))
        assert cells(source) == {"a_G": [1, 1, 3], "b_G": [0.5, -1, 2]}
        assert "FILTER" in source.cautions[0]
        assert "ploidy" in source.cautions[1]
        assert not read(vcf("1 1 a A G . . . GT 1 0 .", "1 2 b A G . . . GT 0/1 . 1/1")).cautions

    @pytest.mark.parametrize(
        ("content", "cause"),
        [
            (CALLS[:-12], "Line 6 has 10 cells"),
            (CALLS[:-5], "cut short in line 6"),
            (CALLS[:30], "no #CHROM line"),
            (bgzip_block(CALLS.encode()), "cut short"),
            (gzip.compress(CALLS.encode())[:-20], "damaged or incomplete"),
            (vcf(), "no variants"),
            (vcf("1 1 . A G . . . GT 0/1 what 1/1"), "Line 3 has a call"),
            (vcf("1 1 . A G . . . GT 0/1 0/2 1/1"), "allele 2"),
            (vcf("1 1 . A G . . . PL 0,1,2 0,1,2 0,1,2"), "neither genotypes"),
            (b"BCF\x02\x02", "bcftools"),
        ],
        ids=range(10),
    )
    def test_refusals(self, refusal, content, cause):
        assert cause in refusal(content)

    def test_deletions_at_one_place_have_names_of_their_own(self, read):
        short, long = "1 5 . AT A . . . GT 0/0 0/1 1/1", "1 5 . ATT A . . . GT 1/1 0/0 0/0"
        expected = {"1:5:AT_A": [0, 1, 2], "1:5:ATT_A": [2, 0, 0]}
        assert cells(read(vcf(short, long))) == cells(read(vcf(long, short))) == expected

    def test_a_model_with_the_former_names_still_predicts(self, read):
        sites = "1 5 . AT A . . . GT 0/0 0/1 1/1", "1 5 . ATT A . . . GT 0/0 1/1 1/1"
        table = read(vcf(*sites)).table.iloc[[0, 2] * 10]
        model = fit(table.set_axis(["1:5_A", "1:5_A.1"], axis=1), 2)
        with pytest.warns(FitWarning, match="same indels"):
            assert model.predict(table).tolist() == model.labels_.tolist()
        with pytest.raises(InputError, match="lacks"):
            fit(table, 2).predict(table.set_axis(["1:5:AT_A", "1:5:ATTT_A"], axis=1))

    def test_a_leading_phase_mark_and_a_site_without_dosages(self, read):
        source = read(vcf("1 1 a A G . . . GT |0|1 /1/1 |0", "1 2 b A G,T . . . DS . . ."))
        assert cells(source) == {"a_G": [1, 2, 0], "b_G": [-1] * 3, "b_T": [-1] * 3}

    def test_a_missing_extra(self, refusal, monkeypatch):
        monkeypatch.setitem(sys.modules, "cyvcf2", None)
        assert "gpuvarsel[genotypes]" in refusal(CALLS)


@pytest.fixture
def bed(tmp_path):
    """Two bits for each call, from the right: 00 is two copies of A1, 10 one, and 01 unknown."""
    (tmp_path / "a.1.fam").write_text(
        "f a 0 0 1 2\nf b 0 0 2 1\ng c 0 0 0 -9\ng d 0 0 1 1\ng e 0 0 1 0\ng #6 0 0 1 2\n"
    )
    (tmp_path / "a.1.bim").write_text("1\trs1\t0\t10\tA\tG\n2 . 0 20 T C\n")
    calls = [0b01_11_10_00, 0b10_00, 0b00_00_11_11, 0b11_10]
    (tmp_path / "a.1.bed").write_bytes(b"\x6c\x1b\x01" + bytes(calls))
    return tmp_path / "a.1.bed"


class TestBed:
    def test_dosages(self, bed):
        packed = bed.with_name("a.1.bed.gz")
        packed.write_bytes(gzip.compress(bed.read_bytes()))
        for source in map(read_source, (bed, packed)):
            assert cells(source) == {"rs1_A": [2, 1, 0, -1, 2, 1], "2:20_T": [0, 0, 2, 2, 1, 0]}
            assert source.table.index.tolist() == [*"abcde", "#6"]

    def test_the_phenotype_can_be_asked_for(self, bed):
        table = read_source(bed, keep="PHENOTYPE", columns="rs*").table
        np.testing.assert_array_equal(table["PHENOTYPE"], [2, 1, np.nan, 1, np.nan, 2])
        assert list(table) == ["rs1_A", "PHENOTYPE"]

    @pytest.mark.parametrize(
        ("suffix", "n_lost", "cause"),
        [(".bed", 1, "not fit"), (".fam", 13, "not fit"), (".bim", 5, r"Line 2 of a\.1\.bim")],
    )
    def test_cut(self, bed, suffix, n_lost, cause):
        path = bed.with_suffix(suffix)
        path.write_bytes(path.read_bytes()[:-n_lost])
        with pytest.raises(InputError, match=cause):
            read_source(bed)

    def test_further_phenotypes(self, bed):
        fam = bed.with_suffix(".fam")
        fam.write_text(fam.read_text().replace("\n", " 1.5\n"))
        assert read_source(bed).annotations["PHENOTYPE2"].tolist() == [1.5] * 6

    def test_alone(self, bed):
        bed.with_suffix(".fam").unlink()
        with pytest.raises(InputError, match=r"needs a\.1\.fam"):
            read_source(bed)
