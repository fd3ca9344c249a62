"""Precoding for real hardware: its model, its limits, and the simulation of its errors."""
