"""The one way in: analysis files and data files."""
