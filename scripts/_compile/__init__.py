"""`seqproj compile`."""
