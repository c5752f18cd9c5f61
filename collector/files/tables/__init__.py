"""Read any table in flat memory. Only the commands load this, as it needs pyarrow and numpy."""
