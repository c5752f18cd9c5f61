"""A PostgreSQL of our own, for users who have no server."""
