"""What a report says of each kind of analysis: the module `<kind>` defines `section`."""
