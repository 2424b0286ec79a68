"""From a host model and its input to `Potentials`."""
