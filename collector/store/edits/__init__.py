"""What people do to the values: imports, overrides, undos and erasures."""
