"""The parts of a fitted model's section, which the kinds that fit one share."""
