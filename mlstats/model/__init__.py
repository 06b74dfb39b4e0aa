"""Models: formula and data -> `Design` -> a solver -> `Estimate` -> `Fit`."""
