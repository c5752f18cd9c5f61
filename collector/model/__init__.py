"""The words of the domain, with no I/O."""
