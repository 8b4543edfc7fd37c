"""What everyone agrees on: the scenario, messages, transport, clock and log."""
