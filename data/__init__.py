"""Readers, validation, the panel and life tables."""
