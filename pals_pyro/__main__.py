"""`python -m pals_pyro` is the `pals` command."""

from pals_pyro._cli.app import main

if __name__ == "__main__":
    main()
