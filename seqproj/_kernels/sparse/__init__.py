"""The compiled parts of the sparse model."""
