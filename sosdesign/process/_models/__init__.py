"""Process models with dead time: reading, converting, sampling and reducing them."""
