"""Summary tables: groups by statistics, with design-based errors."""
