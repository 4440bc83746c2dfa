"""What is minimised: one module for each loss, and what its steps cost."""
