"""Where regions lie: their boundaries and their neighbours."""
