"""Survey designs, replicate weights, plausible values and summary tables."""

PUBLIC: dict[str, str] = {}
