"""Tables that people and spreadsheets write: long tables and matrices."""
