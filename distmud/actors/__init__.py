"""The Ray actors, and starting, joining and watching Ray. No other package imports it."""
