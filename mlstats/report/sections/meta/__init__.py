"""The parts of the sections on meta-analyses."""
