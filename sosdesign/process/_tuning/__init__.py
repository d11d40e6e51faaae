"""PID controllers, and the rules that tune them."""
