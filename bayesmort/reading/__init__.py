"""From files as they come to one panel."""
