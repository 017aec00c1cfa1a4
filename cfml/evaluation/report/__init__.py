"""What a comparison writes: columns, findings, pages, LaTeX and figures."""
