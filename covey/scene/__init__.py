"""What a log shows in the 3-D panel of Foxglove."""
