"""What an agent knows from messages: its peers, the operators' instructions and the time."""
