"""The `seqproj` command and its experiments."""
