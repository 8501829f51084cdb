"""Named sources and their downloads."""
