"""A fit, put into words and pages: ``report.html`` and the display in a notebook."""
