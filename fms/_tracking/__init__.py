"""From the cells of each frame to their lineage."""
