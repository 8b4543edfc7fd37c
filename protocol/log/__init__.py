"""An agent's log: its records, and the MCAP file that holds them."""
