"""Brings French grid metering data into PostgreSQL in near real time."""
