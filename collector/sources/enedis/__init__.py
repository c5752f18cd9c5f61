"""Enedis: the Infra-J API, the inbox, and the files that arrive in it."""
