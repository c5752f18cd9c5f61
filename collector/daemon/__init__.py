"""The scheduler and the service, which run the workers of every provider."""
