"""Brings French grid metering data into PostgreSQL in near real time."""

VERSION = "1.1.0"
