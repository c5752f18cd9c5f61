"""RTE's sources at work."""
