"""Generators and readers of labelled sequences."""
