"""The whole method, run on a simulated survey whose answer is known."""
