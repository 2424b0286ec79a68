"""Metrics, baselines, experiments and the report."""
