"""From any frame to clean columns, and the one rule for ids, labels and nesting."""
