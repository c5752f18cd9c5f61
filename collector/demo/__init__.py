"""The real daemon on simulated data, for `collector demo` and `collector simulate`."""
