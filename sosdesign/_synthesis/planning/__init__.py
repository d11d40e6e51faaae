"""What to search for a request, with how much effort, and what to say if nothing is found."""
