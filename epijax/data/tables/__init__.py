"""A grid of text to dated counts: headers, columns, dates, numbers, layouts, vintages, strata and rhythm."""
