"""One adapter for each library."""
