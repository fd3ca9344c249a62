"""What a terminal with several antennas, or several streams, makes of its links."""
