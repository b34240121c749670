"""Readers, validation, the panel and life tables."""

from bayesmort.data.reader import read

__all__ = ["read"]
