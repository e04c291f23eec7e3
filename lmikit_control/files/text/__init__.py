"""Delimited text, as loggers and spreadsheets save it."""

from lmikit_control.files.text.read import read_text

__all__ = ["read_text"]
