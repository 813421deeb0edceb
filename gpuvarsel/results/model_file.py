"""Saving and loading a fitted model. ``docs/model-file.md`` specifies the format."""

import hashlib
import json
import os
import uuid
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import safetensors
import safetensors.numpy

from gpuvarsel import __version__
from gpuvarsel.core.prior import Prior
from gpuvarsel.encoding import Schema
from gpuvarsel.encoding.schema import UNMODELLED
from gpuvarsel.errors import InputError, MissingFileError
from gpuvarsel.kinds import declarable_kinds
from gpuvarsel.results import stored
from gpuvarsel.results.result import Result
from gpuvarsel.results.stored import Arrays

T = TypeVar("T")

FORMAT, VERSION = "gpuvarsel", 4
#: The model's name in a folder of results.
IN_A_FOLDER = "model.safetensors"

_ARRAYS = ("labels", "partition", "support", "power")
_PLAIN = ("scores", "models", "device", "seed", "warnings")


def dumps(result: Result) -> bytes:
    """Return the content of a model file."""
    schema, prior = result.schema, result.settings.get("prior")
    arrays = {name: getattr(result, name) for name in _ARRAYS} | stored.from_mixture(result.mixture)
    arrays |= stored.from_comparison(result.comparison)
    if result.differences is not None:
        arrays["differences"] = result.differences
    newer: dict[str, Any] = {}
    is_prepared = result.preparation.steps or result.preparation.covariates
    if is_prepared or result.auto or "weighting" in result.settings:
        newer, steps = stored.from_preparation(result.preparation)
        arrays |= steps
    if result.auto is not None:
        newer["auto"], more = stored.from_auto(result.auto)
        arrays |= more
    description = json.dumps(
        {name: getattr(result, name) for name in _PLAIN}
        | from_schema(schema)
        | {
            "follows": result.follows,
            "settings": result.settings
            | ({"prior": asdict(prior)} if isinstance(prior, Prior) else {}),
            "choices": result.choices,
            "written_by": __version__,
        }
        | newer
    )
    # A model is written in the oldest format that can hold it, for the sake of older readers.
    is_new = schema.ordered or schema.codes or stored.needs_format_3(result)
    version = 4 if stored.needs_format_4(result) else 3 if is_new else 2 if newer else 1
    return sealed(FORMAT, version, description, arrays)


def from_schema(schema: Schema) -> dict[str, Any]:
    """Return a schema as the plain values of a file's description."""
    extra = {"ordered": schema.ordered, "codes": list((schema.codes or {}).items())}
    return {name: value for name, value in extra.items() if value} | {
        "names": schema.names,
        "named": schema.named,
        "kinds": schema.kinds.tolist(),
        "levels": {j: values.tolist() for j, values in schema.levels.items()},
        "level_labels": schema.labels,
    }


def to_schema(description: dict[str, Any]) -> Schema:
    """Return the schema in a file's description."""
    known = *declarable_kinds(), *UNMODELLED
    stored.refuse_unknown(set(description["kinds"]), known, "kind of column")
    return Schema(
        names=description["names"],
        named=description["named"],
        kinds=np.array(description["kinds"]),
        levels={int(j): np.array(values) for j, values in description["levels"].items()},
        labels={int(j): values for j, values in description["level_labels"].items()},
        ordered=tuple(description.get("ordered", ())),
        codes=dict(description.get("codes", ())) or None,
    )


def sealed(kind: str, version: int, description: str, arrays: Arrays) -> bytes:
    """Return the content of a file of this format and version, with its checksum."""
    arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    metadata = {
        "format": kind,
        "format_version": str(version),
        "model": description,
    }
    return safetensors.numpy.save(arrays, metadata | {"sha256": _digest(description, arrays)})


def write(path: str | os.PathLike[str], result: Result) -> None:
    """Write a result as a model file."""
    write_content(path, dumps(result))


def write_content(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside ``path`` and then rename, so that a failure leaves an earlier file whole."""
    draft = Path(path).parent / f".{uuid.uuid4().hex}.part"
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None
    finally:
        if draft.exists():
            draft.unlink()


def _digest(description: str, arrays: Arrays) -> str:
    digest = hashlib.sha256(description.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.name} {list(array.shape)}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()


def read(path: str | os.PathLike[str]) -> Result:
    """Return the result in a model file, or in a folder of results."""
    return loads(*content_of(path))


def content_of(path: str | os.PathLike[str]) -> tuple[bytes, str]:
    """Return a file's bytes, and its name for messages."""
    if (inside := Path(path) / IN_A_FOLDER).is_file():
        path = inside
    if not Path(path).is_file():
        raise MissingFileError(f"There is no file {path}. Give the path of a saved model.")
    try:
        with open(path, "rb") as file:
            # A table given in place of a model may be huge, and its first bytes show what it is.
            start = file.read(9)
            content = start + file.read() if start.endswith(b"{") else start
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None
    return content, str(path)


def metadata_of(content: bytes) -> dict[str, str]:
    """Return the metadata in a safetensors file's content, which is empty if there is none."""
    try:
        header = json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])
        return dict(header["__metadata__"])
    except (LookupError, TypeError, ValueError):
        return {}


def loads(content: bytes, name: str) -> Result:
    """Return the result in a model file's content. ``name`` is for messages."""
    return unsealed(content, name, FORMAT, VERSION, decode)


def unsealed(
    content: bytes, name: str, kind: str, newest: int, decoded: Callable[[Any, Arrays], T]
) -> T:
    """Return what a file holds, once its format, version and checksum have been checked."""
    damaged = InputError(
        f"{name} is damaged, or is not a saved gpuvarsel model. Copy it again, or fit again."
    )
    try:
        if (metadata := metadata_of(content))["format"] != kind:
            raise damaged
        if (version := int(metadata["format_version"])) > newest:
            raise InputError(
                f"{name} has format version {version}, newer than this gpuvarsel reads "
                f"({newest}). Upgrade gpuvarsel."
            )
        arrays = {key: array.copy() for key, array in safetensors.numpy.load(content).items()}
        if version < 1 or metadata["sha256"] != _digest(metadata["model"], arrays):
            raise damaged
        return decoded(json.loads(metadata["model"]), arrays)
    except InputError:
        raise
    except (safetensors.SafetensorError, LookupError, TypeError, ValueError):
        raise damaged from None


def decode(description: dict[str, Any], arrays: Arrays) -> Result:
    """Return the result that a file's description and arrays stand for."""
    settings = description["settings"]
    if isinstance(settings.get("prior"), dict):
        settings["prior"] = Prior(**settings["prior"])
    if isinstance(settings["n_components"], list):
        settings["n_components"] = tuple(settings["n_components"])
    if isinstance(settings["kinds"], dict):
        settings["kinds"] = {int(j): kind for j, kind in settings["kinds"].items()}
    plain: dict[str, Any] = {name: arrays[name] for name in _ARRAYS}
    plain |= {name: description[name] for name in _PLAIN}
    plain["warnings"] = tuple(plain["warnings"])
    return Result(
        schema=to_schema(description),
        mixture=stored.to_mixture(arrays),
        choices=tuple(description.get("choices", ())),
        preparation=stored.to_preparation(description, arrays),
        auto=stored.to_auto(description["auto"], arrays) if "auto" in description else None,
        comparison=stored.to_comparison(arrays),
        follows={int(j): columns for j, columns in description["follows"].items()},
        settings=settings,
        differences=arrays.get("differences"),
        **plain,
    )
