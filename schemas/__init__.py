"""What valid input and output look like: the analysis file, the data and the result tables."""
