"""The Hydra configuration, installed as ``satprecode.conf``."""
