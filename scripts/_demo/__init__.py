"""The demo: four experiments, from the guarantee to a real table."""
