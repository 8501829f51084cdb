"""The county panel."""
