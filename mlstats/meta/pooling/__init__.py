"""From effects and pupil-level studies to one likelihood, and what follows from its fit."""
