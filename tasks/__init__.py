"""The steps of a run: read, validate, analyse, distribute, store, report."""
