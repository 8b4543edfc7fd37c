"""What `import covey` offers for running and steering a fleet."""
