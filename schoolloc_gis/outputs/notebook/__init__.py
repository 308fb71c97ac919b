"""What a `Result` offers to a Python user: typed records, tables and a zoomable map."""
