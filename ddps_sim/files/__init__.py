"""Users' files, as they really save them. Each reader adds what it did to `notes`."""
