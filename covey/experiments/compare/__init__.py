"""covey beside the classical coverage laws, on the same vehicles, starts and limits."""
