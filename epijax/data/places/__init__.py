"""Names, groups and populations."""
