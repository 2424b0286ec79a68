"""The report: our own tasks, baselines, speed cases and pages. None of it is public."""
