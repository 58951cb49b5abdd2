"""What a product does at the reorder, by how much is then known of its demand."""
