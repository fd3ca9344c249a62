"""Files: CSI, element sets, results and weights. No reader unpickles."""
