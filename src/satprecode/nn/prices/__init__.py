"""PriceNet: the solver `pricing`, unfolded."""
