"""Maps as lists of marks on a page, which the report and the print figures both paint."""
