"""Enedis's SQL: logins, meters, requests, documents and inboxes."""
