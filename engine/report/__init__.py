"""Results as text, documents, spreadsheets and plots, for Python and scripts alike."""
