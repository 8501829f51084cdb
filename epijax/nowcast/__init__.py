"""Nowcasts: what the latest counts will be once the late reports are in."""
