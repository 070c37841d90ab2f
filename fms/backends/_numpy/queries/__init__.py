"""What the scheduler asks of the tree: shift, cover, assign and thin."""
