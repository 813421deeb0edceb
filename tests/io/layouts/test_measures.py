"""Several measures of each sample, and columns that describe the features."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

RUNS = ["ctrl_1", "ctrl_2", "drug_1", "drug_2"]
VALUES = np.random.default_rng(0).uniform(2e5, 9e5, (6, 4)).round(1)
PROTEINS = [f"sp|P{row}|X" for row in range(6)]


def export(*forms, before=None, after=None, runs=RUNS):
    """The first form holds ``VALUES``, and each further one a hundredth of the last."""
    columns = {
        form.format(run): VALUES[:, j] / 100**k
        for k, form in enumerate(forms)
        for j, run in enumerate(runs)
    }
    facts = {"Protein": PROTEINS} if before is None else before
    return pd.DataFrame(facts | columns | (after or {})).to_csv(sep="\t", index=False)


def offered(message):
    return [shlex.split(flag)[0] for flag in re.findall(r"--columns ('[^']*'|\w+)", message)]


@pytest.mark.parametrize(
    "forms",
    [
        ("{} MaxLFQ Intensity", "{} Intensity"),
        ("{} MaxLFQ Intensity", "{} Spectral Count", "{} MaxLFQ Unique Intensity", "{} Intensity"),
        ("{} Intensity", "{} Total Intensity", "{} Unique Spectral Count"),
        ("{}.raw.PG.Quantity", "{}.raw.PG.NrOfPrecursorsIdentified", "{}.raw.PG.IBAQ"),
        ("{}.mzML Peak area", "{}.mzML Peak height", "{}.mzML Peak RT"),
        ("{}.mzML Peak area",),
        ("{}.AVG_Beta", "{}.Signal_A", "{}.Signal_B", "{}.Intensity", "{}.Detection Pval"),
        ("{}.AVG_Signal", "{}.Detection.Pval"),
        ("{}", "{} Detection Pval"),
        ("Abundances (Normalized): {}", "Abundance: {}", "Abundances Count: {}"),
    ],
)
def test_the_quantity_is_picked(read, forms):
    facts = {"Protein": PROTEINS, "Protein Length": 300, "Combined Spectral Count": 40, "Odd": 2}
    source = read(export(*forms, before=facts), transpose=True)
    assert source.table.index.tolist() == RUNS
    assert source.table.columns.tolist() == PROTEINS
    np.testing.assert_array_equal(source.table, VALUES.T)
    assert "--columns" in source.cautions[0]


@pytest.mark.parametrize(
    "forms",
    [
        ("{} Methylated Signal", "{} Unmethylated Signal", "{} Detection Pval"),
        ("{}.Signal_A", "{}.Signal_B"),
        ("{}_count", "{}_TPM"),
        ("FPKM.{}", "TPM.{}"),
        ("{} Area [a.u.]", "{} Intensity [a.u.]"),
    ],
)
def test_each_choice_of_a_refusal_works(read, refusal, forms):
    patterns = offered(refusal(export(*forms), transpose=True))
    assert len(patterns) == len(forms)
    for k, pattern in enumerate(patterns):
        table = read(export(*forms), transpose=True, columns=pattern).table
        np.testing.assert_allclose(table, VALUES.T / 100**k)


def test_a_pattern_takes_its_own_measure_alone(read):
    content = export("{} Intensity", "{} MaxLFQ Intensity", after={"Combined Intensity": 5})
    source = read(content, transpose=True, columns="* Intensity")
    assert source.table.index.tolist() == [f"{run} Intensity" for run in RUNS]
    source = read(content, transpose=True, columns="*")
    assert len(source.table) == 9
    assert "several measures" in source.cautions[0]


def test_an_empty_measure_is_passed_over_and_zeros_are_holes(read):
    content = export("{} Intensity", after={f"{run} MaxLFQ Intensity": 0 for run in RUNS})
    table = read(content.replace(str(VALUES[0, 0]), "0"), transpose=True).table
    np.testing.assert_array_equal(table, np.where(VALUES[0, 0] == VALUES, np.nan, VALUES).T)


def test_a_sample_that_lacks_a_measure_stays_and_a_mean_goes(read):
    extra = {"x_9 Intensity": VALUES[:, 0], "ctrl Mean Intensity": VALUES[:, 1]}
    table = read(export("{} Intensity", "{} Spectral Count", after=extra), transpose=True).table
    assert table.index.tolist() == [*RUNS, "x_9"]


def test_filtered_is_missing(read):
    content = export("[1] {}.PG.Quantity").replace(str(VALUES[2, 1]), "Filtered")
    assert np.argwhere(read(content, transpose=True).table.isna()).tolist() == [[1, 2]]


def test_precursors_are_named_by_the_column_that_tells_them_apart(read):
    facts = {"Protein.Group": "P1", "Precursor.Charge": 2, "Precursor.Id": list("ABCDEF")}
    table = read(export("D:\\{}.raw", before=facts), transpose=True).table
    assert table.columns.tolist() == list("ABCDEF")
    assert table.index.tolist() == [f"D:\\{run}.raw" for run in RUNS]


def test_a_sample_with_another_ending_stays(read):
    source = read(export("{}.raw", after={"pool_1.d": VALUES[:, 0]}), transpose=True)
    assert len(source.table) == 5


@pytest.mark.parametrize("name", ["Detection Pval", "Detection.Pval.{}"])
def test_detection_p_values_after_each_sample(read, name):
    header = [cell for j, run in enumerate(RUNS) for cell in (run, name.format(j))]
    cells = np.stack([VALUES, np.full_like(VALUES, 0.01)], axis=2).reshape(6, 8)
    content = pd.DataFrame(cells, PROTEINS, header).to_csv(index_label="ID_REF")
    np.testing.assert_array_equal(read(content, transpose=True).table, VALUES.T)


PEAKS = {"mz": np.arange(6) + 200.5, "mzmin": 200.25, "rt": 31.5, "npeaks": 4, "sick": 2, "well": 1}


@pytest.mark.parametrize("label", [{}, {"": range(1, 7)}, {"name": list("ABCDEF"), "odd": 0.5}])
def test_xcms(read, label):
    content = export("{}", before=label | PEAKS, after={"pcgroup": 3})
    table = read(content, transpose=True).table
    assert table.index.tolist() == RUNS
    np.testing.assert_array_equal(table, VALUES.T)


@pytest.mark.parametrize(
    ("form", "facts"),
    [
        ("{}.raw", {"Protein.Group": list("ABCDEF")}),
        ("{}", {"PG.ProteinGroups": list("ABCDEF"), "PG.Genes": list("GHIJKL")}),
        ("{}", PEAKS),
    ],
)
def test_features_in_rows_get_the_hint(read, refusal, form, facts):
    content = export(form, before=facts)
    assert sum("--transpose" in caution for caution in read(content).cautions) == 1
    assert "--transpose" in refusal(content.replace(str(VALUES[2, 1]), "low"))


@pytest.mark.parametrize(
    "forms",
    [
        ("{}_length", "{}_width"),
        ("{}_mean", "{}_se", "{}_worst"),
        ("w1_{}", "w2_{}", "w3_{}"),
        ("{}_area", "{}_intensity"),
        ("{}.raw", "{}.score"),
    ],
)
def test_ordinary_tables_are_left_alone(read, forms):
    content = export(*forms, before={"patient": list("ABCDEF")}, runs=["a", "b", "area", "d"])
    source = read(content)
    assert source.table.shape == (6, 4 * len(forms))
    assert not source.notes
    assert read(content, transpose=True).table.shape == (4 * len(forms), 6)


@pytest.mark.parametrize(
    "names",
    [
        [f"p{j}_{part}" for j in range(4) for part in ("tumour", "normal")],
        [f"d{j}_{cell}" for j in range(4) for cell in ("alpha", "beta")],
        [f"{arm}_{day}_TPM" for arm in "abcd" for day in ("early", "late")],
        [f"d{j}_{cell}_TPM" for j in range(4) for cell in ("alpha", "beta")],
    ],
)
def test_a_design_is_not_a_set_of_measures(read, names):
    content = pd.DataFrame(np.tile(VALUES, 2), PROTEINS, names).to_csv(index_label="gene")
    source = read(content, transpose=True)
    assert source.table.index.tolist() == names
    assert not source.notes


def test_samples_in_another_case(read):
    content = export("{} Max Lfq Intensity", "{} Intensity").replace("ctrl_1 Max", "Ctrl_1 Max")
    np.testing.assert_array_equal(read(content, transpose=True).table, VALUES.T)


def test_an_unknown_form_of_a_measure_gets_a_warning(read):
    source = read(export("{} Area", "{} Corrected Area"), transpose=True)
    assert "without 'Corrected'" in source.cautions[0]


def test_unknown_measures_show_in_their_values(read):
    source = read(export("{}_foo", "{}_bar"), transpose=True)
    assert len(source.table) == 8
    assert offered(source.cautions[0]) == ["*_foo", "*_bar"]
