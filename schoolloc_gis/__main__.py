"""`python -m schoolloc_gis` is the `schoolloc` command."""

from schoolloc_gis.cli import main

if __name__ == "__main__":
    main()
