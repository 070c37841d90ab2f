"""All pairs by matrix products, with nothing to index or compile: for few rows, or wide ones."""
