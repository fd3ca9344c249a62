"""The same as ``satprecode evaluate``. ``--help`` lists the settings."""

from satprecode.cli.main import run_as_process

if __name__ == "__main__":
    run_as_process("evaluate")
