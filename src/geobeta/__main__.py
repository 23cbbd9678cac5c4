"""`python -m geobeta` is the command `geobeta`."""

from geobeta.cli.main import main

if __name__ == "__main__":
    main()
