"""After a fit: the verdict, the likely cause of a poor one, and the record of both."""
