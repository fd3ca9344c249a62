"""The second step of every problem: from the powers that a user's links bring to its rate."""
