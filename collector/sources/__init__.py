"""One folder for each provider: build a request, read a reply. No SQL, retries or sleeping."""
