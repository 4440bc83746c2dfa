"""Images, as one matrix for each band."""
