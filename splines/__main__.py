"""``python -m splines``, the same as ``splines``."""

from ._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
