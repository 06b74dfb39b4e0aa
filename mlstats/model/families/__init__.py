"""The families of discrete responses, one to a file, and their links."""
