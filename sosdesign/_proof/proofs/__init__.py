"""The kinds of proof. Each says which requirements it handles, and refuses the rest by name."""
