"""Bytes to a table of text: formats, encodings and headers."""
