"""Logs, metrics, health and the status page."""
