"""The parts of a design beyond nested levels, independent errors and one response."""
