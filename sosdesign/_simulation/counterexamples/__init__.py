"""`validate`: the search for a state at which a claim fails."""
