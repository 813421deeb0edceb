"""Counts and lists inside a sentence."""

from gpuvarsel.errors import counted

__all__ = ["counted", "joined"]


def joined(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
