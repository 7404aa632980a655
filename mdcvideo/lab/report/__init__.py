"""From measurements to tables, plots and a page."""
