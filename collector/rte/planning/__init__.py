"""Choose the next call, and learn from its answer. Pure: no clock, network or database."""
