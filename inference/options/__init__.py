"""What a user can ask for: the options, and the calibrations and lexicons that they take."""
