"""What one header, date, number or label means."""
