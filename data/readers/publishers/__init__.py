"""One reader for each publisher's layouts and formats. Each knows its own by the top."""
