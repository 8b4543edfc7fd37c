"""The guardian, which alone talks to the vehicle: its logic, and its process."""
