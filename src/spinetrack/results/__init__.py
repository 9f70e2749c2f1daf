"""What a state says: tables, plots, the report and exports."""
