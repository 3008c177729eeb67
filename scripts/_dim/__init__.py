"""`seqproj dim`: the dimension that each rule asks for, and what a given one buys."""
