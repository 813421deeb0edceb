"""The folder of ``--out``, which changes all at once or not at all.

``summary.json`` lists the other files with their checksums. A file is ours to replace only while
it matches that list, so a table that the user has edited is as safe as one that was never ours.
"""

import hashlib
import json
import os
import secrets
import shutil
import signal
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuvarsel.cli.parser import is_auto
from gpuvarsel.cli.process import uninterrupted
from gpuvarsel.errors import InputError, listing

SUMMARY = "summary.json"
MODEL = "model.safetensors"
MARKERS = "markers.csv"
INDICES = "indices.csv"
OUTCOMES = "outcomes.csv"
REPLICATION = "replication.csv"
PROFILES, RESIDUALS, ODDS = "profiles.csv", "residuals.csv", "odds.csv"
PANEL, CURVE = "panel.safetensors", "panel.csv"
#: The files that only some runs write.
OPTIONAL = (MARKERS, INDICES, OUTCOMES, PANEL, CURVE, ODDS, PROFILES, RESIDUALS, REPLICATION)
LISTED = ("labels.csv", "variables.csv", "models.csv", MODEL, "report.html")
FILES = (*LISTED, SUMMARY)
_PREFIX = ".gpuvarsel-"


def optional_files(arguments: Namespace) -> tuple[str, ...]:
    """Return the optional files that these flags ask for."""
    wanted = {MARKERS: is_auto(arguments), OUTCOMES: arguments.outcome or arguments.survival}
    wanted |= dict.fromkeys((PANEL, CURVE), arguments.panel) | {INDICES: arguments.indices}
    wanted[ODDS] = arguments.predictor
    return tuple(name for name in OPTIONAL if wanted.get(name))


@dataclass(frozen=True)
class Folder:
    """Where results go.

    Attributes:
        optional: Those of ``OPTIONAL`` that this run writes. Of the others it removes an earlier
            run's, which would describe other clusters, and leaves a user's alone.
    """

    path: Path
    optional: tuple[str, ...] = ()

    @classmethod
    def checked(cls, name: str | None, optional: tuple[str, ...] = ()) -> "Folder | None":
        """Return the folder, if results can go there. Nothing is created until they do."""
        if name is None:
            return None
        folder = cls(Path(os.path.expanduser(name)), optional)
        with folder._explained():
            nearest = next(p for p in (folder.path, *folder.path.parents) if os.path.lexists(p))
            if not nearest.is_dir():
                raise InputError(f"--out needs a folder, and {nearest} is not one. Name another.")
            _scratch_in(nearest).rmdir()
            folder._refuse_foreign()
        return folder

    def is_free(self, name: str) -> bool:
        """Return whether a file of this name would replace nothing of the user's."""
        with self._explained():
            return not os.path.lexists(self.path / name) or self._is_ours(name, self._listed())

    @property
    def _files(self) -> tuple[str, ...]:
        return (*self.optional, *FILES)

    def signature(self, draft: Path) -> dict[str, Any]:
        """Return the entries of the summary by which a later run knows these files."""
        files = {name: _checksum(draft / name) for name in self._files if name != SUMMARY}
        return {"written_by": "gpuvarsel", "files": files}

    @contextmanager
    def draft(self) -> Iterator[Path]:
        """Yield a place to write all the files, which move into the folder at the end."""
        with self._explained(), _termination_as_interrupt():
            is_new = not self.path.exists()
            self.path.mkdir(parents=True, exist_ok=True)
            scratch = _scratch_in(self.path)
            new, old = scratch / "new", scratch / "old"
            try:
                new.mkdir()
                yield new
                self._refuse_foreign()
                with uninterrupted():
                    self._swap(new, old)
            finally:
                # If putting the earlier files back failed too, their only copies are in here.
                with uninterrupted():
                    if not old.exists() or not any(old.iterdir()):
                        shutil.rmtree(scratch, ignore_errors=True)
                    if is_new and not any(self.path.iterdir()):
                        self.path.rmdir()

    def _swap(self, new: Path, old: Path) -> None:
        listed, others = self._listed(), (name for name in OPTIONAL if name not in self.optional)
        stale = [name for name in others if self._is_ours(name, listed)]
        old.mkdir()
        try:
            for name in stale:
                os.replace(self.path / name, old / name)
            for name in self._files:
                if (self.path / name).exists():
                    os.replace(self.path / name, old / name)
                os.replace(new / name, self.path / name)
        except BaseException:
            for name in (*stale, *self._files):
                if (old / name).exists():
                    os.replace(old / name, self.path / name)
                elif name not in stale and not (new / name).exists():
                    (self.path / name).unlink(missing_ok=True)
            raise
        shutil.rmtree(old, ignore_errors=True)

    def _is_ours(self, name: str, listed: dict[str, str] | None) -> bool:
        path = self.path / name
        if listed is None or path.is_symlink() or not path.is_file():
            return False
        return name == SUMMARY or (name in listed and listed[name] == _checksum(path))

    def _refuse_foreign(self) -> None:
        listed = self._listed()
        present = (name for name in self._files if os.path.lexists(self.path / name))
        if foreign := [name for name in present if not self._is_ours(name, listed)]:
            raise InputError(
                f"{self.path} holds files that gpuvarsel did not write, or that have been edited "
                f"since, and will not overwrite them: {listing(foreign)}. Move them, or name "
                "another folder with --out."
            )

    def _listed(self) -> dict[str, str] | None:
        """Return the checksums of the last run into this folder, if there was one."""
        path = self.path / SUMMARY
        try:
            summary = json.loads(path.read_bytes()) if path.is_file() else {}
            return dict(summary["files"]) if summary["written_by"] == "gpuvarsel" else None
        except (ValueError, LookupError, TypeError):
            return None

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.path}: {error.strerror or error}. Check its permissions "
                "and free space, close any of its files that are open, or name another folder "
                "with --out."
            ) from None


def _scratch_in(parent: Path) -> Path:
    """Make a new folder with its parent's permissions.

    On Windows, ``tempfile.mkdtemp`` all but hangs where it may not write, and files made in its
    folder stay readable by their owner alone after they are moved out.
    """
    scratch = parent / f"{_PREFIX}{secrets.token_hex(8)}"
    scratch.mkdir()
    return scratch


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Let a scheduler's SIGTERM unwind as Ctrl-C does. Only the main thread receives either."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
