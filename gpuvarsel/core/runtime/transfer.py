"""Copies between the host and the device. Each makes the host wait, so there are few of them."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import cache, lru_cache
from typing import Any, TypeAlias, TypeVar

import numpy as np
import torch
from torch import Tensor

T = TypeVar("T")
Record = TypeVar("Record", bound=Any)

#: A value whose random numbers have been drawn, and that is made when it is called for.
Later: TypeAlias = Callable[[], T]

#: Up to this many members, views are as cheap as an index.
FEW_MEMBERS = 48


def send(device: torch.device, *arrays: np.ndarray) -> list[Tensor]:
    """These arrays on the device, by one copy."""
    hosts = [torch.from_numpy(np.array(array, order="C", copy=None)) for array in arrays]
    if device.type == "cpu" or len(hosts) == 1:
        return [host.to(device) for host in hosts[:1]] + hosts[1:]
    # Each array begins at a multiple of eight bytes, so that any type can be read in place.
    starts = np.cumsum([0, *(-(-host.nbytes // 8) * 8 for host in hosts)]).tolist()
    packed = np.zeros(max(starts[-1], 8), np.uint8)
    for start, host in zip(starts, hosts, strict=False):
        packed[start : start + host.nbytes] = host.numpy().reshape(-1).view(np.uint8)
    arrived = torch.from_numpy(packed).to(device)
    return [
        arrived[start : start + host.nbytes].view(host.dtype).view(host.shape)
        for start, host in zip(starts, hosts, strict=False)
    ]


def fetch(*tensors: Tensor) -> list[np.ndarray]:
    """These tensors on the host, by one copy."""
    packed = (
        torch.cat([each.contiguous().view(-1).view(torch.uint8) for each in tensors]).cpu().numpy()
    )
    arrays, start = [], 0
    for each in tensors:
        dtype = _on_host(each.dtype)
        arrays.append(np.frombuffer(packed, dtype, each.numel(), start).reshape(each.shape))
        start += arrays[-1].nbytes
    return arrays


def moved(record: Record, device: torch.device | str) -> Record:
    """Return a dataclass of tensors on a device, by one copy."""
    device, names = torch.device(device), [field.name for field in fields(record)]
    if not (tensors := [getattr(record, name) for name in names]):
        return record
    if device.type == "cpu":
        tensors = [torch.from_numpy(each.copy()) for each in fetch(*tensors)]
    elif all(each.device.type == "cpu" for each in tensors):
        tensors = send(device, *(each.numpy() for each in tensors))
    else:
        tensors = [each.to(device) for each in tensors]
    return replace(record, **dict(zip(names, tensors, strict=True)))


@lru_cache(maxsize=8)
def _normal_numbers(n_rows: int, n_columns: int, device: torch.device) -> Tensor:
    return send(device, np.random.default_rng(0).standard_normal((n_rows, n_columns)))[0]


def normal_numbers(n_rows: int, n_columns: int, device: torch.device) -> Tensor:
    """Return a fixed standard normal matrix, not to be written to. Short ones share one copy."""
    return _normal_numbers(max(n_rows, 2048), n_columns, device)[:n_rows]


@cache
def _on_host(dtype: torch.dtype) -> np.dtype:
    return np.dtype(str(dtype).removeprefix("torch."))


class Parcel:
    """Arrays that wait on the host, and all travel together when the first one is needed."""

    def __init__(self, device: torch.device) -> None:
        self._device = device
        self._waiting: list[np.ndarray] = []
        self._arrived: list[Tensor] = []

    def add(self, array: np.ndarray) -> Later[Tensor]:
        place = len(self._arrived) + len(self._waiting)
        self._waiting.append(array)

        def arrived() -> Tensor:
            if place >= len(self._arrived):
                self._arrived += send(self._device, *self._waiting)
                self._waiting = []
            return self._arrived[place]

        return arrived


class Shelf:
    """One row of some tensor for each member of a batch. The host knows which, and sends nothing.

    An index would have to be copied to the device. Views do not: ``cat`` hands their addresses
    to its kernel as arguments. But for the many members of a stack, an index is far cheaper.
    """

    def __init__(self, batch: Tensor, is_indexed: bool = False) -> None:
        self._batches, self._is_indexed = {0: batch}, is_indexed
        self._batch, self._row = np.zeros(batch.shape[0], np.int64), np.arange(batch.shape[0])
        self._newest = 0

    def copy(self) -> "Shelf":
        """Of a shelf on which nothing has been put."""
        return Shelf(self._batches[0], self._is_indexed)

    def put(self, members: np.ndarray, batch: Tensor, rows: np.ndarray) -> None:
        """Let these members stand for these rows of a tensor, which must not be written to."""
        self._newest += 1
        self._batches[self._newest] = batch
        self._batch[members], self._row[members] = self._newest, rows
        in_use = np.bincount(self._batch).nonzero()[0].tolist()
        self._batches = {key: self._batches[key] for key in in_use}

    def take(self, members: np.ndarray) -> Tensor:
        """The members' rows as one tensor, which must not be written to."""
        if self._is_indexed and len(members) > FEW_MEMBERS:
            return self._by_index(self._batch[members], self._row[members])
        pairs = zip(self._batch[members].tolist(), self._row[members].tolist(), strict=True)
        runs: list[list[int]] = []
        for key, row in pairs:
            if runs and runs[-1][0] == key and runs[-1][2] == row:
                runs[-1][2] += 1
            else:
                runs.append([key, row, row + 1])
        each = ((self._batches[key], first, last) for key, first, last in runs)
        pieces = [t if last - first == t.shape[0] else t[first:last] for t, first, last in each]
        return pieces[0] if len(pieces) == 1 else torch.cat(pieces)

    def _by_index(self, keys: np.ndarray, rows: np.ndarray) -> Tensor:
        batches = {key: self._batches[key] for key in np.bincount(keys).nonzero()[0].tolist()}
        first = np.zeros(self._newest + 1, np.int64)
        first[list(batches)] = np.cumsum([0, *map(len, batches.values())])[:-1]
        whole = torch.cat(list(batches.values())) if len(batches) > 1 else batches[keys[0]]
        return whole.index_select(0, send(whole.device, first[keys] + rows)[0])
