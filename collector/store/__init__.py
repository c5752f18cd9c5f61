"""All the SQL: values, coverage, the quota, the archive, migrations, the private PostgreSQL."""
