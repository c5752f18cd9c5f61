"""HTTP and OAuth2 for calls to providers. No SQL, retries or sleeping."""
