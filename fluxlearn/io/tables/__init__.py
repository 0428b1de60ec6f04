"""Tables in text, workbooks and DataFrames: long tables, wide tables and matrices."""
