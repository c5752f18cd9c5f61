"""Unwrap, recognise, import and replay files. Each provider hands in its readers."""
