"""Settings, layers and checks, read into a `Study`. Knows files and CRSs."""
