"""What people would use in place of jaxorder, each at its best settings."""
