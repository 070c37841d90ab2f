"""What the scheduler asks of the ball tree, and the parts of that which the boxes share."""
