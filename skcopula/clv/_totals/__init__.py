"""The whole customer base by period: its past, its time series, and their combination."""
