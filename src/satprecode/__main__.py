"""``python -m satprecode``."""

from satprecode.cli.main import main

if __name__ == "__main__":
    main()
