"""Further questions that a prediction or a panel can answer."""
