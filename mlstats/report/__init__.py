"""From result tables to plots, pages and exports. The statistics never import this."""
