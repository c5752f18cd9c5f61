"""A bug report that is enough to mend a reader, and safe to post in public."""
