"""Read Enedis's files. No SQL or network."""
