"""What every layer may use: errors, input checks, tables, progress and threads. It knows nothing of radio."""
