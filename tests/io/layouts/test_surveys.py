"""Qualtrics, SurveyMonkey, REDCap and tick boxes."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

from gpuvarsel.io import read_source


def text(rows, sep=","):
    stream = io.StringIO()
    csv.writer(stream, delimiter=sep).writerows(rows)
    return stream.getvalue()


def workbook(rows, folder):
    pytest.importorskip("openpyxl")
    pd.DataFrame(rows).to_excel(folder / "book.xlsx", header=False, index=False)
    return folder / "book.xlsx"


def qualtrics(question="How old are you?"):
    columns = [
        ("StartDate", "Start Date", {"ImportId": "startDate", "timeZone": "Z"}),
        ("Status", "Response Type", {"ImportId": "status"}),
        ("Duration (in seconds)", "Duration (in seconds)", {"ImportId": "duration"}),
        ("ResponseId", "Response ID", {"ImportId": "_recordId"}),
        ("Q1", question, {"ImportId": "QID1_TEXT"}),
        ("Q2_1", "Pets - Cat", {"ImportId": "QID2", "choiceId": "1"}),
        ("Q2_2", "Pets - Dog", {"ImportId": "QID2", "choiceId": "2"}),
        ("Q2_3_TEXT", "Pets - Other - Text", {"ImportId": "QID2_3_TEXT"}),
        ("Q3", "Tea?", {"ImportId": "QID3"}),
    ]
    names, questions, ids = zip(*columns, strict=True)
    return [
        list(names),
        list(questions),
        [json.dumps(each) for each in ids],
        ["2024-05-01 10:00:00", "IP Address", 61, "R_a", 31, "Cat", "", "", "Yes"],
        ["2024-05-01 11:00:00", "IP Address", 75, "R_b", 45, "", "Dog", "a newt", "No"],
        ["2024-05-02 09:00:00", "IP Address", 90, "R_c", 28, "Cat", "Dog", "", "Yes"],
    ]


ANSWERS = {
    "Q1": [31, 45, 28],
    "Q2_1": [True, False, True],
    "Q2_2": [False, True, True],
    "Q3": ["Yes", "No", "Yes"],
}


class TestQualtrics:
    @pytest.mark.parametrize("sep", [",", "\t", ";"])
    @pytest.mark.parametrize("question", ["Age?", "Read this, then\n" * 300], ids=["short", "long"])
    def test_answers_alone(self, read, sep, question):
        source = read(text(qualtrics(question), sep).encode("utf-16"))
        assert source.table.to_dict("list") == ANSWERS
        assert (source.id_column, source.table.index.tolist()) == (
            "ResponseId",
            ["R_a", "R_b", "R_c"],
        )
        assert "Qualtrics" in source.notes[0]
        assert not source.cautions

    @pytest.mark.parametrize("absent", [1, 2])
    def test_two_rows_of_header(self, read, tmp_path, absent):
        rows = qualtrics()
        del rows[absent]
        assert read(text(rows)).table.to_dict("list") == ANSWERS
        assert read_source(workbook(rows, tmp_path)).table.to_dict("list") == ANSWERS

    def test_legacy(self, read):
        rows = [
            ["V1", "V2", "V3", "Q1", "Q2_1", "Q2_2"],
            ["ResponseID", "ResponseSet", "Name", "Age?", "Pets-Cat", "Pets-Dog"],
            ["R_a", "Default", "Anonymous", 31, 1, ""],
            ["R_b", "Default", "Anonymous", 45, "", 1],
        ]
        table = read(text(rows)).table
        assert table.loc["R_b"].to_dict() == {"Q1": 45, "Q2_1": False, "Q2_2": True}

    def test_a_box_that_was_never_shown_is_missing(self, read):
        rows = qualtrics()
        rows[3][5:7], rows[4][5:7], rows[5][5:7] = [1, 0], [0, 1], ["", ""]
        assert read(text(rows)).table["Q2_2"].tolist() == pytest.approx([0, 1, np.nan], nan_ok=True)

    def test_a_column_of_its_own_on_request(self, read):
        table = read(text(qualtrics()), kinds={"Duration (in seconds)": "continuous"}).table
        assert table["Duration (in seconds)"].tolist() == [61, 75, 90]

    def test_previews_are_pointed_out(self, read):
        rows = qualtrics()
        rows[3][1] = "Survey Preview"
        assert "--skip-lines 4" in read(text(rows)).cautions[0]
        assert read(text(rows), skip_lines=4).table.index.tolist() == ["R_b", "R_c"]

    def test_a_list_of_choices_is_no_decimal(self, refusal):
        rows = qualtrics()
        rows[3][8], rows[4][8], rows[5][8] = "1,3", "2", "2,3"
        assert "Q3=categorical" in refusal(text(rows))


MONKEY = [
    ["Respondent ID", "Collector ID", "Start Date", "Pets?", "", "", "", "Rate", "", "Age"],
    [
        "",
        "",
        "",
        "Cat",
        "Dog",
        "Eel",
        "Other (please specify)",
        "Tea",
        "Milk",
        "Open-Ended Response",
    ],
    [101, 7, "05/01/2024 10:00:00 AM", "Cat", "", "", "", "Good", "Poor", 31],
    [102, 7, "05/01/2024 11:00:00 AM", "", "Dog", "", "a newt", "Good", "", 45],
    [103, 7, "05/02/2024 09:00:00 AM", "", "", "", "", "", "Good", 28],
]


class TestSurveyMonkey:
    def check(self, table):
        assert table.fillna("-").to_dict("list") == {
            "Pets? - Cat": [True, False, False],
            "Pets? - Dog": [False, True, False],
            "Pets? - Eel": [False, False, False],
            "Rate - Tea": ["Good", "Good", "-"],
            "Rate - Milk": ["Poor", "-", "Good"],
            "Age": [31, 45, 28],
        }

    def test_text_and_workbook(self, read, tmp_path):
        for source in read(text(MONKEY)), read_source(workbook(MONKEY, tmp_path)):
            self.check(source.table)
            assert source.table.index.tolist() == [101, 102, 103]

    def test_numeric_codes(self, read):
        self.check(read(text(MONKEY).replace("M,Cat", "M,1").replace("M,,Dog", "M,,2")).table)

    def test_without_its_ids(self, read):
        self.check(read(text([row[3:] for row in MONKEY])).table)

    def test_a_first_respondent_without_an_id_is_data(self, read):
        assert read("Respondent ID,a,b\n,1,2\n7,3,4\n8,5,6\n").table["a"].tolist() == [1, 3, 5]


class TestTickBoxes:
    def test_under_one_header(self, read):
        table = read(
            "Pets (choice=Cat),Pets (choice=Dog),age\nCat,,31\n,Dog,45\nCat,Dog,28\n"
        ).table
        assert table.iloc[:, :2].to_numpy().tolist() == [[True, False], [False, True], [True, True]]

    @pytest.mark.parametrize("mark", ["x", "1"])
    def test_bare_marks_are_pointed_out(self, read, mark):
        source = read("age,cat,dog\n" + f"31,{mark},\n45,,{mark}\n28,{mark},{mark}\n" * 3)
        assert source.table["cat"].isna().tolist() == [False, True, False] * 3
        assert "tick boxes" in source.cautions[0]


REDCAP = """record_id,redcap_event_name,redcap_repeat_instrument,age,mass,visit_complete
01,base,,31,70.5,2
01,month_6,,,68,2
02,base,,45,81,0
"""


class TestRedcap:
    def test_events_are_refused_then_pivoted(self, read, refusal):
        assert refusal(REDCAP).endswith("--pivot record_id,redcap_event_name")
        table = read(REDCAP, pivot=["record_id", "redcap_event_name"]).table
        assert table.fillna(0).to_dict("index") == {
            "01": {"age_base": 31, "mass_base": 70.5, "mass_month_6": 68},
            "02": {"age_base": 45, "mass_base": 81, "mass_month_6": 0},
        }

    def test_repeats(self, read, refusal):
        content = (
            "Record ID,Repeat Instrument,Repeat Instance,Age,Dose,Complete?\n"
            "1,,,31,,Complete\n1,Drug,1,,5,Complete\n1,Drug,2,,10,Incomplete\n2,,,45,,Complete\n"
        )
        pivot = "Record ID,Repeat Instrument+Repeat Instance"
        assert pivot in refusal(content)
        table = read(content, pivot=pivot).table
        assert table.loc[1].to_dict() == {"Age": 31, "Dose_Drug_1": 5, "Dose_Drug_2": 10}

    def test_one_event_is_a_plain_table(self, read):
        table = read(REDCAP.replace("01,month_6,,,68,2\n", "")).table
        assert table.to_dict("list") == {"age": [31, 45], "mass": [70.5, 81]}


class TestOtherExports:
    def test_a_qualtrics_scale_with_words_at_its_ends(self, read):
        rows = qualtrics()
        rows[3][8], rows[4][8], rows[5][8] = "1 - Never", "2", "3"
        assert read(text(rows)).table["Q3"].tolist() == ["1 - Never", "2", "3"]

    def test_the_browser_in_a_qualtrics_workbook(self, read):
        names = ["ResponseId", "Q1_Browser", "Q1_Operating System", "App_Version", "Q2"]
        titles = ["Response ID", "Meta - Browser", "Meta - Operating System", "App_Version", "Age"]
        rows = [names, titles, ["R_a", "Edge", "Windows", 3, 31], ["R_b", "Safari", "Mac", 4, 45]]
        assert read(text(rows)).table.columns.tolist() == ["App_Version", "Q2"]

    def test_qualtrics_with_nothing_but_its_questions(self, read):
        names, questions = ["Q1", "Q2_1", "Q2_2"], ["I like tea", "I like milk", "I like rum"]
        answers = [["Yes", "No", "Not at all"], ["No", "Yes", "Yes"]] * 5
        source = read(text([names, questions, *answers]))
        assert source.table.to_numpy().tolist() == answers
        assert "wording of the questions" in source.cautions[0]
        assert (
            len(read(text([names, ["Not at all", "Now and then", "I do"], *answers])).table) == 11
        )

    @pytest.mark.parametrize("first", ["Respondent ID", "Befragten-ID"])
    def test_surveymonkey_boxes_beside_an_other_field(self, read, first):
        rows = [
            [first, "Cars?", "", "", "Tea?"],
            ["", "0", "1", "More:", "Response"],
            [101, "0", "", "a van", "Yes"],
            [102, "", "1", "", "No"],
            [103, "", "1", "two", "No"],
        ]
        assert read(text(rows)).table.to_dict("list") == {
            "Cars? - 0": [True, False, False],
            "Cars? - 1": [False, True, True],
            "Tea?": ["Yes", "No", "No"],
        }

    def test_a_redcap_status_under_any_name_of_the_id(self, read):
        source = read("study_id,age,intake_complete\n1,31,2\n2,45,0\n3,28,2\n")
        assert "'intake_complete' may be REDCap's" in source.cautions[0]


class TestQuestionsOverEmptyCells:
    ROWS = (
        "Bus,,Van,,3,4,5,1",
        ",Tram,,by boat,2,2,1,5",
        "Bus,Tram,,,1,5,5,2",
        ",,Van,ski,4,4,2,3",
    )
    BOXES = ("Use - Bus", "Use - Tram", "Use - Van")

    def content(self, first="Respondent ID", rows=ROWS * 3):
        return f"{first},Use,,,,Rate,,,\n" + "".join(f"{901 + i},{r}\n" for i, r in enumerate(rows))

    @pytest.mark.parametrize("first", ["Respondent ID", "id"])
    @pytest.mark.parametrize("header", [None, True])
    def test_each_column_is_named_after_its_question(self, read, first, header):
        table = read(self.content(first), header=header).table
        assert list(table) == [*self.BOXES, *(f"Rate - {n}" for n in range(1, 5))]
        assert table.loc[901].tolist() == [True, False, True, 3, 4, 5, 1]
        assert len(table) == 12

    def test_new_rows_that_leave_a_box_empty(self, read):
        table = read(self.content(rows=self.ROWS[:1] * 2), booleans=self.BOXES).table
        assert table.loc[901, list(self.BOXES)].tolist() == [True, False, True]

    def test_the_names_of_an_earlier_model(self, read):
        assert "V7" in read(self.content(), keep="V7", kinds="categorical").table
