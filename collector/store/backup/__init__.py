"""Back the database up and restore it, with PostgreSQL's own programs."""
