"""`python -m lmikit`, the same as the `lmikit` command."""

from lmikit.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
