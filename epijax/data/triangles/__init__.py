"""Counts with two dates, of the event and of its report."""
