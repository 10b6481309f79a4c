"""Results as tables, figures and exports."""
