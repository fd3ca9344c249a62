"""The same as ``satprecode train``. ``--help`` lists the settings."""

from satprecode.cli.main import main

if __name__ == "__main__":
    main("train")
