"""From what studies reported to effects on one scale."""
