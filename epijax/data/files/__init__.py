"""Bytes to a grid of text: formats, encodings and limits."""
