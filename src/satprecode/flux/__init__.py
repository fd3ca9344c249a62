"""Protected zones, and keeping a fleet's power flux density within their limits."""
