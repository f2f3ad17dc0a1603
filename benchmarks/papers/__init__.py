"""The figures of the five papers, beside ours."""
