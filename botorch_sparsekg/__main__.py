"""`python -m botorch_sparsekg` is the `sparsekg` command."""

from botorch_sparsekg._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
