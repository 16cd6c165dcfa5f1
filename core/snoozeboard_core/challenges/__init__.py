"""What organisers do with a whole challenge: loading, rulings and exports."""
