"""Measurements of speed and size, each a ratio within one run or a count."""
