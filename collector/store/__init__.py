"""The SQL that providers share."""
