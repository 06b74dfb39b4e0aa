"""From a file to a frame with its labels. The statistics never import this."""
