"""The messages, their encoding, and the clock that they keep in step."""
