"""The sparse reward model's state: a few numbers for each pair of a feature and an output."""
