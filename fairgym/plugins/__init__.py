"""Finding, loading and identifying agents."""
