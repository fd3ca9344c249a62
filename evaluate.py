"""The same as ``satprecode evaluate``. ``--help`` lists the settings."""

from satprecode.cli.main import main

if __name__ == "__main__":
    main("evaluate")
