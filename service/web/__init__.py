"""What every page shares: templates, one style sheet and SVG charts. Nothing is fetched."""
