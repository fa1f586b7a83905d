"""Free keys on the host: what each one means, and why some cannot be freed."""
