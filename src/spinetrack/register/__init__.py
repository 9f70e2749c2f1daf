"""Registration of consecutive time points (Li et al. 2011, section V), and branch ids over time."""
