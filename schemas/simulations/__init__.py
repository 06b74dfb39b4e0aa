"""The settings of each simulation study: the module `<study>.py` defines `SETTINGS`."""
