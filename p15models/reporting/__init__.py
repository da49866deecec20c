"""Private: tables and plots of plain data frames. matplotlib is imported on first use."""
