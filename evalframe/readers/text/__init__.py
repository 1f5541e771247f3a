"""CSV and text files, as people and spreadsheets write them."""
