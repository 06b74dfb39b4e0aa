"""Survey tables for a report: as they are published, in detail, and as figures."""
