"""Who and what is where, how surely, and how much room each needs."""
