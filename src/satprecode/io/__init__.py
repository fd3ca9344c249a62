"""Safe access to files, tables in any form, orbit files, and stored networks."""
