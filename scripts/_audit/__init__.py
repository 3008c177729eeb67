"""`seqproj audit`: test one M against adaptive strategies, and plot the failure rate around it."""
