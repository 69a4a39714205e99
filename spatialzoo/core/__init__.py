"""What every model shares: fitting, prediction, diagnostics and saving."""
