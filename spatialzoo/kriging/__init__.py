"""Change of support (Gotway and Young 2007)."""
