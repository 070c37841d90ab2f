"""What the ball tree is, and building it."""
