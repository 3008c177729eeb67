"""`seqproj deepsea`: the episodes that each agent needs to solve DeepSea, against its size."""
