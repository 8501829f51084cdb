"""A table to dated counts: columns, dates, numbers, layouts and rhythm."""
