"""The goodput of 5G LDPC code words through our precoders, beside the rate that we promise."""
