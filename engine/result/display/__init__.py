"""The one rendering of results: cells of text, and their layout as plain text, Markdown, LaTeX and HTML."""
