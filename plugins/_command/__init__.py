"""The `runless` command."""
