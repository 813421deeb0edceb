"""--out changes all at once or not at all, and only where the files are ours."""

import errno
import os
import shutil
import signal
from pathlib import Path

import pytest

from gpuvarsel.cli.folder import FILES, Folder

FIT, SAVE = "gpuvarsel.cli.analysis.fit_named", "gpuvarsel.results.model_file.write"
REFIT = "fit birds.csv --exclude species --clusters 1 --out out"


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def out(results):
    return Path(shutil.copytree(results, "out"))


@pytest.fixture
def no_fit(monkeypatch):
    monkeypatch.setattr(FIT, lambda *_: pytest.fail("the fit was started"))


def test_a_second_run_replaces_our_files_and_leaves_the_rest(cli, out):
    (out / "notes.txt").write_text("mine")
    before = contents(out)
    assert cli(REFIT).status == 0
    after = contents(out)
    assert {name for name in before | after if before.get(name) != after.get(name)} == {
        *FILES,
        "profiles.csv",
        "residuals.csv",
    }
    assert cli(REFIT).status == 0


@pytest.mark.parametrize("name", FILES)
def test_a_file_of_the_user_is_refused_before_the_fit(cli, no_fit, name):
    Path("out").mkdir()
    Path("out", name).write_text("{}")
    outcome = cli(REFIT)
    assert outcome.status == 1
    assert name in outcome.err
    assert contents(Path("out")) == {name: b"{}"}


def test_an_edited_file_is_no_longer_ours(cli, out, no_fit):
    with (out / "labels.csv").open("a") as file:
        file.write("B99,1\n")
    assert "will not overwrite them: 'labels.csv'" in cli(REFIT).err


def test_a_file_that_appears_during_the_fit_is_kept(cli, monkeypatch):
    monkeypatch.setattr(SAVE, lambda path, _: [p.touch() for p in (path, Path("out/models.csv"))])
    assert cli(REFIT).status == 1
    assert contents(Path("out")) == {"models.csv": b""}


def test_a_file_in_place_of_the_folder(cli, no_fit):
    assert "needs a folder" in cli("fit birds.csv --out birds.csv/out").err


def test_a_folder_that_cannot_be_written_is_refused_before_the_fit(cli, no_fit, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "mkdir", refuse)
    assert "Cannot write to out: Permission denied" in cli(REFIT).err


def test_results_are_drafted_in_a_folder_with_the_usual_permissions():
    with Folder(Path("out")).draft() as draft:
        assert draft.parent.stat().st_mode == Path("out").stat().st_mode
        for name in FILES:
            (draft / name).touch()


def fill_the_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def press_control_c(*_):
    raise KeyboardInterrupt


def terminate(*_):
    signal.raise_signal(signal.SIGTERM)


@pytest.mark.parametrize(
    ("step", "mishap", "status"),
    [
        (FIT, press_control_c, 130),
        (SAVE, press_control_c, 130),
        (SAVE, terminate, 130),
        (SAVE, fill_the_disk, 1),
    ],
)
def test_a_mishap_leaves_earlier_results_whole(cli, out, monkeypatch, step, mishap, status):
    before = contents(out)
    monkeypatch.setattr(step, mishap)
    assert cli(REFIT).status == status
    assert contents(out) == before


@pytest.mark.parametrize("name", FILES)
def test_an_interrupted_swap_is_undone(cli, out, monkeypatch, name):
    before, replace = contents(out), os.replace

    def interrupted(source, target):
        replace(source, target)
        if Path(source).parts[-2:] == ("new", name):
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    assert cli(REFIT).status == 130
    assert contents(out) == before
