"""The search over V."""
