"""`python -m pysso`."""

from pysso.cli import main

if __name__ == "__main__":
    main()
