"""The object that users hold, with its report, plot and saved form."""
