"""Missing values, drawn in the chain from a regression for each incomplete variable."""
