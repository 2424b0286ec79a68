"""Answering queries: the compiled model, the searches, and batches of sequences."""
