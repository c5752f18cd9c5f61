"""RTE's SQL: what each source has read, and the transaction that ends a call."""
