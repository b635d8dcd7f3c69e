"""What all results share: text, tidy tables, plots and HTML."""
