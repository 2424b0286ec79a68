"""Users' values, in and out: arrays, names, orders, potentials and results."""
