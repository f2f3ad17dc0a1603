"""Commands that measure the package and write the figures in docs/."""
