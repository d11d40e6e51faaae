"""`lower_bound`: Lasserre's relaxations from below, and minimisers from above."""
