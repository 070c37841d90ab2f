"""From pixel embeddings to cells."""
