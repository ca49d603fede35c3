"""`python -m scanlab`."""

from scanlab.cli import main

if __name__ == "__main__":
    main()
