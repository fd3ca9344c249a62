"""The commands. Each loads its heavy libraries only once it has work to do."""
